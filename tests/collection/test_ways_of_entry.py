"""After any change, one run gives what a cold run gives, however Snakemake is entered."""

import os
import random
import shutil

import numpy as np
import pandas as pd

from resi.files.paths import SNAKEFILE
from tests.collection.forked import forked
from tests.collection.lab import Lab, as_expected, study

USERS_SNAKEFILE = """
import shutil
import resi

module effect_sizes:
    snakefile: str(resi.SNAKEFILE)
    config: {"resi_config": "config.yaml"}

use rule * from effect_sizes as resi_*

rule copy:
    default_target: True
    input: "results/effects.csv", "results/provenance.json"
    output: "effects.csv", "provenance.json"
    run:
        for source, copy in zip(input, output):
            shutil.copy(source, copy)
"""
WAYS = ("resi run", "snakemake", "a file as the target", "a module")
# Under the last two of these, Snakemake compares no `params`.
CONDITIONS = ("as usual", "as usual", "dates only", "records deleted")


class Project(Lab):
    """A collection whose studies are joined to one more file. Each change is drawn at random."""

    def __init__(self, folder, seed):
        self.random, self.versions = np.random.default_rng(seed), {}
        super().__init__(folder, studies=(), models={"m": "score ~ group + dose"})
        (self.folder / "Snakefile").write_text(USERS_SNAKEFILE)
        for change in (self.add_a_study,) * 3 + (self.edit_the_joined_file, self.edit_a_step):
            change()

    def _draw(self):
        return int(self.random.integers(10**9))

    def _a_study(self):
        return self.random.choice(sorted(self.folder.glob("studies/*")))

    def _write(self, file, rows):
        """Write a file, and half of the time give it an old date, as unpacking an archive does."""
        rows.assign(id=range(len(rows))).to_csv(file, index=False)
        if self.random.random() < 0.5:
            os.utime(file, (10**9, 10**9))

    def edit_a_study(self):
        self._write(self._a_study(), study(self._draw()))

    def edit_the_joined_file(self):
        self._write(self.folder / "doses.csv", pd.DataFrame({"dose": self.random.random(80)}))

    def edit_the_formula(self):
        self.set(models={"m": f"score ~ group + I(dose^{1 + self.random.random():.4f})"})

    def edit_a_step(self):
        join = {"join": {"path": "doses.csv", "by": "id"}}
        self.set(prepare=[join, {"derive": {"score": f"score * {1 + self.random.random():.4f}"}}])

    def add_a_study(self):
        self.newest = f"s{self._draw()}"
        self._write(self.folder / "studies" / f"{self.newest}.csv", study(self._draw()))

    def remove_a_study(self):
        self._a_study().unlink()

    def update_the_code(self):
        self.versions = {"numpy": f"2.{self._draw()}"}

    def enter(self, way, *options, folder=None):
        """Run the collection in one of `WAYS`. Return what was printed, and the user's results."""
        folder = folder or self.folder
        snakemake = ["--directory", str(folder), "--snakefile"]
        program, words = {
            "resi run": ("resi", ["run", str(folder), "tables"]),
            "snakemake": ("snakemake", ["tables", *snakemake, str(SNAKEFILE)]),
            "a file as the target": ("resi", ["run", str(folder), "results/effects.csv"]),
            "a module": ("snakemake", [*snakemake, f"{folder}/Snakefile", "--force-use-threads"]),
        }[way]
        words += ["--cores", "1", *options]
        printed = as_expected(*forked(program, words, folder, self.versions), fails=False)
        place = folder if way == "a module" else folder / "results"
        names = ["effects.csv", "provenance.json"]
        if "tables" in words:
            names.append("meta/pooled.csv")
        return printed, {name: (place / name).read_bytes() for name in names}

    def cold_results(self, way):
        cold = self.folder.with_name("cold")
        shutil.rmtree(cold, ignore_errors=True)
        outputs = shutil.ignore_patterns("results", ".snakemake", "effects.csv", "provenance.json")
        shutil.copytree(self.folder, cold, ignore=outputs)
        return self.enter(way, folder=cold)[1]

    def dates(self):
        files = [*self.folder.glob("results/**/*.*"), self.folder / "effects.csv"]
        return {file: file.stat().st_mtime_ns for file in files}


CHANGES = (
    Project.edit_a_study,
    Project.edit_the_joined_file,
    Project.edit_the_formula,
    Project.edit_a_step,
    Project.add_a_study,
    Project.remove_a_study,
    Project.update_the_code,
)


def try_changes(folder, seed):
    """Make each kind of change once, in a random order, and take turns at the ways of entry."""
    project, chance = Project(folder / "project", seed), random.Random(seed)
    ways = chance.sample(WAYS, len(WAYS)) * 2
    project.enter("a module")
    before = project.enter("resi run")[1]
    for turn, change in enumerate(chance.sample(CHANGES, len(CHANGES))):
        way, condition = ways[turn], chance.choice(CONDITIONS)
        case = f"{change.__name__}, {way}, {condition}"
        cache = project.cache()
        change(project)
        if condition == "records deleted":
            shutil.rmtree(project.folder / ".snakemake")
        options = ["--rerun-triggers", "mtime"] if condition == "dates only" else []

        results = project.enter(way, *options)[1]
        assert results == project.cold_results(way), case
        assert results["provenance.json"] != before["provenance.json"], case
        before = results
        if change is Project.add_a_study:
            assert project.computed_since(cache) == [(project.newest, "m")], case
        if turn < len(WAYS):
            dates = project.dates()
            project.enter(way)
            assert project.dates() == dates, case


def test_one_run_after_a_change_equals_a_cold_run_and_another_does_nothing(tmp_path):
    try_changes(tmp_path, seed=1)
