"""Effect sizes for a collection of studies. The rules only wire files to calls into resi.

    study files -> survey  -> one coding of the factors
                -> analyse -> results/cache/, a stored result per study and model
                -> merge   -> results/effects.csv, status.csv
                -> pool    -> results/meta/, effects.xlsx
                -> render_html, render_pdf, render_docx -> reports/

Snakemake sees no change in imported code, and no input that was removed. So a step also has a
stamp: a small file named after its settings and code. A change shows as a missing stamp.
"""

from pathlib import Path

from snakemake.utils import min_version

from resi.collection.planning import work_files
from resi.collection.run.session import Session
from resi.files import paths

min_version("9.20")

# There is no `configfile:` here: Snakemake would merge a user's config over the example's.
# The session reads config.yaml of the working directory, the file given by --configfile, or
# the `config` of a module.
session = Session(workflow, config)
steps = session.steps
needs = session.resources


onsuccess:
    session.cancel_timers()


onerror:
    session.cancel_timers()


if session.has_studies:

    include: "workflow/rules/analyse.smk"
    include: "workflow/rules/report.smk"
    include: "workflow/rules/targets.smk"


include: "workflow/rules/simulation.smk"


rule all:
    """The tables and both reports."""
    default_target: True
    input:
        session.target("all") if session.has_studies else rules.simulation.input,
