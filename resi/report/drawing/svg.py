"""The histogram of replicates, under the name by which the appendix imports it."""

from resi.report.drawing.charts import histogram_svg

__all__ = ["histogram_svg"]
