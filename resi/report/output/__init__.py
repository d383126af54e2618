"""The files of a report: HTML, PDF, Word and the spreadsheet."""
