"""Effect sizes for a collection of studies. The rules only wire files to calls into resi.

    study files -> survey  -> one coding of the factors
                -> analyse -> results/cache/, a stored result per study and model
                -> merge   -> results/effects.csv, status.csv
                -> pool    -> results/meta/, effects.xlsx
                -> render_html, render_pdf, render_docx -> reports/

A rule runs again when one of these has changed:

    input            the study files, other files that the config names, and earlier rules' outputs
    params.code      a fingerprint of resi's code and of the versions of its libraries
    params.settings  a fingerprint of the part of the config that the rule depends on
    input.trigger    a file that is renewed whenever the rule's stamp, a record of what its outputs
                     were made from, is out of date; it covers what Snakemake would overlook

The cache keeps that cheap: an analysis is computed again only if its numbers could differ.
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


onstart:
    session.start()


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
        (
            [*TABLES, paths.HTML_REPORT, paths.PDF_REPORT]
            if session.has_studies
            else rules.simulation.input
        ),
