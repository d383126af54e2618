"""Each expression and chain of steps equals R, is refused, or differs as the manual's list says.

make_answers.R stored R's answers. Where a listed difference applies, it also stored what R gives
for an expression that spells the difference out, so a difference excuses only itself.
"""

import gzip
import json
import math
import re
from pathlib import Path

import pytest

from resi.data.study_spec import read_prepare
from resi.expression.functions import DECLARED
from resi.expression.values import as_factor, is_moment, value_of
from resi.files.paths import BUNDLE
from resi.messages.errors import ResiError
from resi.tables.table import Factor
from tests.data.support import load

HERE = Path(__file__).parent
CORPUS = json.loads(gzip.decompress((HERE / "answers.json.gz").read_bytes()))
CASES = [*CORPUS["written"], *CORPUS["generated"], *CORPUS["chains"]]


@pytest.fixture(scope="module")
def after():
    """Take steps on the study, which is read only once."""
    study = load(HERE / "study.csv")
    return lambda steps: study.prepared(("step", step) for step in read_prepare(steps))


def cells(table, name):
    values = value_of(table.column(name, "key"))
    values = as_factor(values, name) if is_moment(values) else values
    if isinstance(values, Factor):
        return [(*values.levels, None)[code] for code in values.codes], list(values.levels)
    return [None if math.isnan(cell) else cell for cell in values.tolist()], None


def is_same(ours, theirs):
    if theirs in ("NaN", "Inf"):  # R's NaN is both a missing and an undefined value.
        return (ours is None and theirs == "NaN") or (isinstance(ours, float) and math.isinf(ours))
    if isinstance(ours, float) and isinstance(theirs, int | float):
        return math.isclose(ours, theirs, rel_tol=1e-9, abs_tol=1e-10)
    return ours == theirs


def are_same(ours, theirs):
    return len(ours) == len(theirs) and all(map(is_same, ours, theirs))


def fault_of(case, after):
    """Say how a case fails, or return None if it passes."""
    expected = case.get("listed") or case.get("r")
    derive = {"derive": {"by": case.get("by"), "columns": {"v": case.get("text")}}}
    try:
        table = after(case.get("steps") or [derive])
        ours = {name: cells(table, name) for name in (expected if "steps" in case else ["v"])}
    except ResiError as error:
        is_clear = case.get("refused") and "wrong kind" not in str(error)
        return None if is_clear else f"refused: {error}"
    if expected is None:
        return "it runs, and R has no answer"
    if "steps" in case:
        wrong = [name for name in expected if not are_same(ours[name][0], expected[name])]
        return f"{ours[wrong[0]][0]} is not {expected[wrong[0]]}" if wrong else None
    values, levels = ours["v"]
    if not are_same(values, expected["values"]) or levels != expected.get("levels", levels):
        return f"{values}, {levels} is not {expected}"
    return None


@pytest.mark.parametrize(
    ("part", "fewest"), [("written", 500), ("generated", 500), ("chains", 200)]
)
def test_no_case_differs_from_r_in_silence(after, part, fewest):
    assert len(CORPUS[part]) >= fewest
    faults = [
        f"{case.get('text') or case['steps']} by {case.get('by')}: {fault}"
        for case in CORPUS[part]
        if (fault := fault_of(case, after))
    ]
    assert not faults, "\n".join(faults)


def test_every_difference_is_on_the_list_of_the_manual():
    page = (BUNDLE / "docs/reference/formulas.md").read_text()
    section = page.split("## Differences from R")[1].split("\n## ")[0]
    listed = set(re.findall(r"^\| ([^|]+) \|", section.replace("`", ""), re.MULTILINE))
    assert {name for case in CASES for name in case.get("differences", ())} <= listed


def test_the_answers_are_those_of_the_written_expressions():
    lines = [x for x in (HERE / "written.txt").read_text().splitlines() if x and x[0] != "#"]
    texts = [re.split(" @ | => | ~~ ", line.removeprefix("! "))[0] for line in lines]
    assert texts == [case["text"] for case in CORPUS["written"]]


def test_every_function_of_the_steps_is_in_the_corpus():
    texts = " ".join(case["text"] for case in CORPUS["written"] if not case.get("refused"))
    only_for_formulas = {"I", "C", "Treatment", "center", "poly", "ns", "bs", "np.floor", "["}
    assert set(DECLARED) - set(re.findall(r"([\w.]+)\(", texts)) == only_for_formulas
