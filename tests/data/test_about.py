"""Facts about studies are read across the collection, as a column is."""

import pytest

from resi.data.about import read_about


def read(*cells, **keys):
    facts, warnings = read_about({f"s{i}": {"x": cell} for i, cell in enumerate(cells)}, **keys)
    return [own.get("x") for own in facts.values()], " ".join(map(str, warnings))


@pytest.mark.parametrize("gap", [None, "NA", "NR", "n/a", "-", "."])
def test_a_mark_for_missing_leaves_a_year_a_number(gap):
    assert read(2000, gap, 2008, 2012) == ([2000, None, 2008, 2012], "")


@pytest.mark.parametrize("odd", [-99, 9999, "in press", "unknown"])
def test_an_odd_value_among_numbers_is_missing_with_a_warning(odd):
    found, warning = read(2000, odd, 2008, 2012)
    assert found == [2000, None, 2008, 2012]
    assert f"The 'x' of 's1' is '{odd}'" in warning


def test_words_have_one_spelling():
    assert read("Europe", "europe", "Europe", "Asia ", "NA")[0] == [*["Europe"] * 3, "Asia", None]
    assert read("EU", "NA", "AS")[0] == ["EU", "NA", "AS"]
    assert read("1", "2", "NA", as_text=["x"])[0] == ["1", "2", "NA"]
