"""The effect measures that are pooled beside the RESI and the coefficient.

A new measure is a module of this package that fits `Measure`, and a line in `MEASURES`. It is then
computed, stored, packed, pooled and reported like the others.
"""

from typing import TYPE_CHECKING, Protocol

from resi.measures import hedges_g

if TYPE_CHECKING:
    from resi.frame.model_frame import ModelFrame
    from resi.inference.contract import Fits
    from resi.results.published import Published
    from resi.results.result_data import Subject
    from resi.tables.arrays import Array


class Measure(Protocol):
    """What the module of a measure defines."""

    NAME: str  # as the reports write it
    METHOD: str  # its sentence in the methods text
    REFERENCES: dict[str, str]  # the works that METHOD cites, under the form in which it does

    def of_fits(
        self,
        frame: "ModelFrame",
        fits: "Fits",
        n: int,
        row: "Subject",
        weights: "Array",
        null: float,
    ) -> "tuple[Array, ...] | None":
        """The measure and its variance (m,) for one signed row of m fits on n units.

        The row's estimate is `fits.estimates @ weights`, and is measured from `null`. None means
        that the measure does not apply to this model or row.

        A measure that divides the estimate by a standard deviation gives that divisor as a third
        array. Only such a measure can be pooled in one stage.
        """

    def of_published(self, row: "Published", null: float) -> tuple[float, ...] | None:
        """The same numbers from those of a paper, or None if they do not give the measure."""


# The key is the value of the column `measure` in the tables.
MEASURES: dict[str, Measure] = {
    "hedges_g": hedges_g,
}
