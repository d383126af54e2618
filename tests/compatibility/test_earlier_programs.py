"""A program written against an earlier release still runs, and gets the right numbers."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import resi

# The names that each release added to `resi.__all__`.
ADDED_NAMES = {
    "d39192d": [
        *("anoes", "Result", "load", "ResiError", "ResiWarning", "Estimator", "Fits"),
        *("pool", "meta_regression", "meta_analysis", "power", "sample_size"),
        *(
            name
            for other in ("chisq", "f", "t", "z", "d", "f2", "r2")
            for name in (f"{other}_to_resi", f"resi_to_{other}")
        ),
    ],
    "a109fda": ["compare", "SNAKEFILE"],
}


def program(release):
    return Path(__file__).with_name(f"release_{release}.py")


@pytest.mark.parametrize("release", ADDED_NAMES)
def test_every_released_name_is_still_public_and_the_program_uses_it(release):
    names, source = set(ADDED_NAMES[release]), program(release).read_text(encoding="utf-8")
    assert names <= set(resi.__all__)
    assert names <= set(re.findall(r"\bresi\.(\w+)", source))


@pytest.mark.parametrize("release", ADDED_NAMES)
def test_the_program_runs(release, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(resi.__file__).parents[1]), prepend=os.pathsep)
    command = [sys.executable, program(release), tmp_path]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.endswith("Everything works.\n")
