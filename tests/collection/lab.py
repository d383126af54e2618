"""A small collection in a scratch folder, and ways to run and inspect it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from resi.cli.main import main
from resi.collection.commands.trial import Trial
from resi.collection.config.config_file import read_config
from resi.collection.planning.work_files import studies_in
from resi.files.paths import SNAKEFILE
from tests.collection.forked import forked_resi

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
