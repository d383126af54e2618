"""The manual covers all that is public, and its links lead somewhere."""

import re

import pytest

import resi
from resi.collection.config.config_file import config_schema
from resi.expression.functions import FUNCTIONS
from resi.files.glossary import (
    DESCRIPTIVE_COLUMNS,
    EFFECT_COLUMNS,
    FLOW_COLUMNS,
    RELIABILITY_COLUMNS,
    STATUS_COLUMNS,
)
from resi.files.paths import BUNDLE
from resi.options import OPTIONS
from resi.simulation.summary_files import COLUMNS as SIMULATION_COLUMNS

PAGES = [BUNDLE / "README.md", *sorted((BUNDLE / "docs").rglob("*.md"))]


def page(name):
    (path,) = (BUNDLE / "docs").rglob(f"{name}.md")
    return path.read_text()


def test_the_columns_are_explained_as_the_code_explains_them():
    tables = (
        EFFECT_COLUMNS,
        STATUS_COLUMNS,
        FLOW_COLUMNS,
        DESCRIPTIVE_COLUMNS,
        RELIABILITY_COLUMNS,
    )
    for name, meaning in (item for table in tables for item in table.items()):
        assert f"| `{name}` | {meaning} |" in page("outputs")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("options", OPTIONS),
        ("config", config_schema()["properties"]),
        ("study-files", config_schema()["properties"]["studies"]["items"]["properties"]),
        ("simulation", [name for name in SIMULATION_COLUMNS if not name.endswith("_se")]),
        ("formulas", [name for name in FUNCTIONS if name[0].isalpha() and "np." not in name]),
        ("python", resi.__all__),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_public_word_is_on_its_page(name, words):
    assert [word for word in words if not re.search(rf"`(resi\.)?{word}\b", page(name))] == []


@pytest.mark.parametrize("source", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(source):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", source.read_text()):
        path = source.parent / target if target else source
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
