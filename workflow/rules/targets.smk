# Every report refers to the tables, and every run ends with its findings.
TABLES = [paths.EFFECTS, paths.SPREADSHEET, work_files.FINDINGS]


rule tables:
    """Everything under results/."""
    input:
        TABLES,


rule html:
    """The HTML report."""
    input:
        TABLES,
        paths.HTML_REPORT,


rule pdf:
    """The PDF report."""
    input:
        TABLES,
        paths.PDF_REPORT,


rule docx:
    """The report for Word."""
    input:
        TABLES,
        paths.DOCX_REPORT,
