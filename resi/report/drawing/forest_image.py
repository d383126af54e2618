"""The forest plot as an image, under the name by which a worker loads it ahead of need."""

from resi.report.drawing.image_files import forest_scene

__all__ = ["forest_scene"]
