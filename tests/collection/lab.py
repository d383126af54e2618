"""A small collection in a scratch folder, and ways to run and inspect it."""

import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from resi.cli.main import main
from resi.collection.commands.trial import Trial
from resi.collection.config.config_file import read_config
from resi.collection.jobs.merge import collection_record, for_reports, write_tables
from resi.collection.jobs.study_job import coded_jobs
from resi.collection.planning.cache import Cache
from resi.collection.planning.work_files import studies_in
from resi.files.paths import SNAKEFILE
from resi.meta.synthesis import Synthesis
from resi.report.content.context import Context
from resi.report.drawing.page_table import SCREEN
from resi.report.output.report_files import write_pooled
from resi.report.view import summary_text
from tests.collection.forked import forked_resi

INPUTS = Path(__file__).parent / "inputs"
MODELS = {
    "linear": {"formula": "score ~ group + age"},
    "logistic": {"formula": "event ~ group + age", "family": "binomial"},
}


def study(seed, rows=80):
    rng = np.random.default_rng(seed)
    treated = np.arange(rows) % 2 == 1
    return pd.DataFrame(
        {
            "group": np.where(treated, "treated", "control"),
            "age": rng.integers(20, 60, rows),
            "score": (treated + rng.uniform(-1.5, 1.5, rows)).round(3),
            "event": rng.integers(2, size=rows),
        }
    )


class Lab:
    """A collection of small simulated studies in a folder, which a test can change and run."""

    def __init__(self, folder, studies=("a", "b"), config=None, **changes):
        self.folder = Path(folder)
        (self.folder / "studies").mkdir(parents=True, exist_ok=True)
        for seed, name in enumerate(studies):
            self.add(name, study(seed))
        self.config = config or {
            "studies": ["studies/*.csv"],
            "models": MODELS,
            "defaults": {"replicates": 100},
        }
        self.set(**changes)

    def add(self, name, frame):
        frame.to_csv(self.folder / "studies" / f"{name}.csv", index=False)

    def set(self, **config):
        self.config |= config
        text = yaml.safe_dump(self.config, sort_keys=False, allow_unicode=True)
        (self.folder / "config.yaml").write_text(text)

    def command(self, *words):
        # A second worker costs more to start than it saves on studies this small.
        cores = [] if {"--cores", "--jobs"} & set(words) else ["--cores", "1"]
        return [sys.executable, "-m", "resi", "run", str(self.folder), *words, *cores]

    def run(self, *words, fails=False, **keywords):
        if keywords or "--executor" in words:
            return finished(self.command(*words), fails, **keywords)
        return as_expected(*forked_resi(self.command(*words)[3:]), fails)

    def snakemake(self, *words, fails=False):
        command = [sys.executable, "-m", "snakemake", "--directory", str(self.folder), *words]
        return finished(command, fails, cwd=SNAKEFILE.parent)

    def table(self, name):
        return pd.read_csv(
            self.folder / "results" / f"{name}.csv", keep_default_na=False, na_values={"resi": ""}
        )

    def cache(self):
        """Return each cache file's path with the time at which it was written."""
        files = (self.folder / "results" / "cache").rglob("*.resi")
        return {file.relative_to(self.folder): file.stat().st_mtime_ns for file in files}

    def computed_since(self, before):
        """Return the (study, model) of each cache file that is new or rewritten."""
        changed = [file for file, time in self.cache().items() if before.get(file) != time]
        return sorted((file.parent.name, file.name.split(".")[0]) for file in changed)

    def results(self):
        names = ("effects.csv", "status.csv", "provenance.json", "meta/pooled.csv")
        return {name: (self.folder / "results" / name).read_bytes() for name in names}


def check(lab, capsys, *words, passes=True):
    """Run `resi check` on a collection, and return what it prints."""
    code, output = main(["check", str(lab.folder), *words]), capsys.readouterr().out
    assert (code == 0) == passes, output
    assert not (lab.folder / "results").exists()
    return output


def tried(lab):
    """Try a collection's models without a run. Return each (study, model)'s first status."""
    trial = Trial(read_config(lab.folder / "config.yaml").require_sound())
    return {
        (study.name, analysis.status.model): vars(analysis.status)
        for _, study in studies_in(trial.sources)
        for analysis in reversed(study.analyses)
    }


def flags(status):
    return {note.flag for note in status["warnings"]}


def finished(command, fails=False, **keywords):
    """Run a command and return all that it printed. It must end as expected, with no traceback."""
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
        **keywords,
    )
    return as_expected(done.returncode, done.stdout, fails)


def as_expected(code, output, fails):
    assert (code != 0) == fails, output
    assert "Traceback" not in output, output
    return output


def planned_jobs(dry_run):
    """Return the number of jobs for each rule, from the table that a dry run prints."""
    rows = [
        line.split()
        for line in dry_run.partition("Job stats:")[2].partition("total")[0].splitlines()
    ]
    return {row[0]: int(row[1]) for row in rows if len(row) == 2 and row[1].isdecimal()}


class Finished:
    """A collection analysed and pooled in this process, with its tables and its report's text."""

    def __init__(self, lab):
        self.lab, self.config = lab, read_config(lab.folder / "config.yaml").require_sound()
        with chdir(lab.folder):
            jobs = coded_jobs(self.config, Cache())
            self.sources = [job.analyse(codings, kept) for job, codings, kept in jobs]
            self.record = collection_record(self.sources, self.config.models, Cache())
            write_tables(self.record)
            synthesis = Synthesis(self.record, self.config.pooling)
            self.warnings = write_pooled(synthesis, Path(), self.config.reports)

    def table(self, name):
        path = self.lab.folder / "results" / f"{name}.csv"
        texts = ("component", "level", "note", "message")
        table = pd.read_csv(path, dtype=dict.fromkeys(texts, str))
        return table.fillna(dict.fromkeys(set(texts) & set(table), ""))

    def context(self, limits=SCREEN):
        return Context(for_reports(self.record), self.config.pooling, self.config.reports, limits)

    @property
    def summary(self):
        return summary_text(self.context()).replace("\N{NO-BREAK SPACE}", " ")


def six_labs(folder, model, change=None, **config):
    """The six simulated labs of inputs/labs.csv, with one model `m`. `change` edits their rows."""
    rows = pd.read_csv(INPUTS / "labs.csv")
    config = {"studies": ["studies/*.csv"], "defaults": {"replicates": 100}} | config
    lab = Lab(folder, (), config | {"models": {"m": model} | config.get("models", {})})
    for name, part in (change(rows) if change else rows).groupby("lab"):
        lab.add(name, part.dropna(axis=1, how="all"))
    return lab
