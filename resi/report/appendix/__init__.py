"""The appendix of the report: every model with all its terms, and every study."""
