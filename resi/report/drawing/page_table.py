"""Tables and pictures as the templates take them, and how much detail each medium has room for."""

import math
from dataclasses import dataclass, field, replace

from resi.report.drawing.scene import Scene


@dataclass(frozen=True)
class Cell:
    """A table cell that has a CSS class, a link or a second line besides its text."""

    text: str
    style: str = ""
    link: str = ""
    detail: str = ""  # a second line


@dataclass(frozen=True)
class PageTable:
    """A table of formatted text, ready for a page or for Word."""

    description: str
    heads: list[str | Cell]
    rows: list[list[str | Cell]]  # a row of one cell is a heading within the table
    totals: list[list[str | Cell]] = field(default_factory=list)  # stay last when rows are sorted
    words: int = 1  # this many columns hold text; the rest hold numbers
    style: str = ""
    footnote: str = ""
    sortable: bool = True


@dataclass(frozen=True)
class Picture:
    scene: Scene
    caption: str = ""


@dataclass(frozen=True)
class Limits:
    """The most that a report shows on screen, on paper or in Word. Study pages have the rest."""

    is_screen: bool
    named_studies: int  # in a forest plot or a study-by-term table
    focal_rows: int  # of the focal forest plots together
    other_rows: int  # of the other forest plots together
    cells: int  # of the study-by-term tables together
    compared_studies: int  # in the table of focal effects by study
    listed_studies: int
    ranked_outcomes: int
    anoes_rows: int
    messages: int


_ALL = 10**9
SCREEN = Limits(
    is_screen=True,
    named_studies=250,
    focal_rows=5000,
    other_rows=3000,
    cells=20_000,
    compared_studies=_ALL,
    listed_studies=_ALL,
    ranked_outcomes=_ALL,
    anoes_rows=1000,
    messages=2000,
)
PRINT = Limits(
    is_screen=False,
    named_studies=100,
    focal_rows=200,
    other_rows=0,
    cells=1500,
    compared_studies=30,
    listed_studies=100,
    ranked_outcomes=40,
    anoes_rows=200,
    messages=60,
)
# In Word a forest plot is one picture, which must stay readable on one page.
WORD = replace(PRINT, named_studies=45)


def in_chunks(items: list, most: int) -> list[list]:
    """Split a list into the fewest parts of at most `most` items, of nearly equal length."""
    count = math.ceil(len(items) / most)
    return [items[len(items) * i // count : len(items) * (i + 1) // count] for i in range(count)]
