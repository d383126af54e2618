"""Where a run puts its outputs, and where the workflow and the example are installed."""

import sys
from pathlib import Path

ON_WINDOWS = sys.platform == "win32"

# The outputs are relative to the folder in which the run takes place.
RESULTS = Path("results")
EFFECTS = RESULTS / "effects.csv"
STATUS = RESULTS / "status.csv"
FLOW = RESULTS / "flow.csv"
DESCRIPTIVES = RESULTS / "descriptives.csv"
RELIABILITY = RESULTS / "reliability.csv"
PROVENANCE = RESULTS / "provenance.json"
SPREADSHEET = RESULTS / "effects.xlsx"
CACHE = RESULTS / "cache"
WORK = RESULTS / "work"
PAGE_HASHES = WORK / "pages.json"

META = RESULTS / "meta"
META_TABLES = (
    META / "inputs.csv",
    META / "pooled.csv",
    META / "adjusted.csv",
    META / "leave_one_out.csv",
    META / "subgroups.csv",
    META / "regression.csv",
    META / "notes.csv",
    META / "measures.csv",
    META / "pooled_measures.csv",
    META / "subgroups_measures.csv",
    META / "regression_measures.csv",
    META / "comparisons.csv",
    META / "pooled_comparisons.csv",
    META / "sensitivity.csv",
    META / "modifiers.csv",
)

REPORTS = Path("reports")
HTML_REPORT = REPORTS / "report.html"
PDF_REPORT = REPORTS / "report.pdf"
DOCX_REPORT = REPORTS / "report.docx"
HISTORY = REPORTS / ".history.json"
SUMMARY = REPORTS / "summary.txt"
STUDY_PAGES = REPORTS / "studies"
FIGURES = REPORTS / "figures"

LOGS = Path("logs")
SNAKEMAKE_STATE = Path(".snakemake")

_SIMULATION = RESULTS / "simulation"
SCENARIOS = _SIMULATION / "scenarios"
SIMULATION_OUTPUTS = {
    "table": _SIMULATION / "summary.csv",
    "html": REPORTS / "simulation.html",
    "pdf": REPORTS / "simulation.pdf",
}

# The Snakefile, its rules and the example are inside an installed package, or beside it in a clone.
PACKAGE = Path(__file__).parents[1]
BUNDLE = PACKAGE / "bundled" if (PACKAGE / "bundled").is_dir() else PACKAGE.parent

CONFIG_NAME = "config.yaml"
SNAKEFILE = BUNDLE / "Snakefile"
CONFIG_SCHEMA = BUNDLE / "workflow" / "schemas" / "config.schema.yaml"
PROFILES = BUNDLE / "profiles"
EXAMPLE_CONFIG = BUNDLE / CONFIG_NAME
EXAMPLE_STUDIES = BUNDLE / "studies"
