"""The main part of the report: the first page, the participants, the effects and the methods."""
