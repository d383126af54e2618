"""The former names of what is now in `resi.inference.wald`."""

from resi.inference.wald import WaldStatistics as Measurement
from resi.inference.wald import usable_replicates, usable_rows

__all__ = ["Measurement", "usable_replicates", "usable_rows"]
