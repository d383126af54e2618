"""The simulation's files: one for each scenario, the summary table and the reports."""

import json
from base64 import b64encode
from pathlib import Path
from typing import Any

import pandas as pd

from resi.files.csv_tables import csv_text
from resi.files.paths import SIMULATION_OUTPUTS
from resi.files.writing import write_whole
from resi.messages.errors import ResiError
from resi.simulation.experiment import run_scenario
from resi.simulation.simulation_settings import SimulationSettings

FORMAT_VERSION = 1
COLUMNS = {
    "n": "the sample size",
    "resi": "the true RESI, S",
    "variances": "`equal` or `unequal`",
    "errors": "`normal` or `gamma`",
    "covariate": "`fixed` or `random`",
    "estimator": "`oracle`, `parametric` or `robust`",
    "interval": "the method of the interval",
    "bootstrap": "for `percentile`, the bootstrap",
    "datasets": "data sets simulated",
    "redrawn": "degenerate samples that were drawn again",
    "no_interval": "data sets with no interval; they count as misses",
    **{
        name + ending: "its Monte Carlo standard error" if ending else meaning
        for name, meaning in {
            "bias": "the mean estimate less S",
            "statistic_variance": "the variance of T²",
            "coverage": "the share of intervals that hold S",
            "width": "their mean width",
        }.items()
        for ending in ("", "_se")
    },
}
_TEMPLATES = Path(__file__).parent / "templates"
_METHODS = {"chisq": "χ²", "f": "F", "percentile": "bootstrap"}


def write_scenario(settings: SimulationSettings, name: str, path: Path) -> None:
    (scenario,) = (each for each in settings.scenarios if each.name == name)
    rows = run_scenario(scenario, settings)
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION, "rows": rows}))


def _read_scenario(path: Path) -> list[dict[str, Any]]:
    try:
        return list(json.loads(path.read_bytes())["rows"])
    except (ValueError, KeyError, TypeError):
        path.unlink()
        raise ResiError(f"{path} was damaged and has been removed. Run again.") from None


def write_output(form: str, settings: SimulationSettings, files: list[Path]) -> list[str]:
    """One of `SIMULATION_OUTPUTS`. Returns its warnings."""
    rows = [row for file in files for row in _read_scenario(file)]
    if form == "table":
        write_whole(SIMULATION_OUTPUTS[form], csv_text(COLUMNS, rows))
        return []

    from resi.report.output.templating import Renderer, write_pdf_from_html
    from resi.report.report_settings import ReportSettings

    look = ReportSettings(
        title="Simulation study of the RESI", paper=settings.paper, templates=_TEMPLATES
    )
    page = Renderer(look).render(
        "simulation.html", pdf=form == "pdf", **_view(pd.DataFrame(rows), settings)
    )
    if form == "pdf":
        return write_pdf_from_html(page, SIMULATION_OUTPUTS[form])
    write_whole(SIMULATION_OUTPUTS[form], page)
    return []


def _view(table: pd.DataFrame, settings: SimulationSettings) -> dict[str, Any]:
    from resi.simulation.paper_figures import figures

    table["method"] = [
        _METHODS.get(interval, interval) + f" ({name.replace('_', ', ')})" * bool(name)
        for interval, name in zip(table["interval"], table["bootstrap"], strict=True)
    ]
    return {
        "settings": settings,
        "figures": [
            (number, caption, f"data:image/svg+xml;base64,{b64encode(svg).decode()}")
            for number, caption, svg in figures(table, settings.level)
        ],
        "coverage": [
            _coverage_table(errors, own) for errors, own in table.groupby("errors", sort=False)
        ],
        "coverage_error": (settings.level * (1 - settings.level) / settings.datasets) ** 0.5,
        "redrawn": table.drop_duplicates(list(vars(settings.scenarios[0])))["redrawn"].sum(),
        "no_interval": table["no_interval"].sum(),
        "summary_file": SIMULATION_OUTPUTS["table"].as_posix(),
    }


def _coverage_table(errors: str, table: pd.DataFrame) -> Any:
    from resi.report.drawing.page_table import PageTable

    rows: list[list[Any]] = []
    for estimator, own in table.groupby("estimator", sort=False):
        for method, found in own.groupby("method", sort=False):
            by_n = found.groupby("n")["coverage"].agg(["mean", "min"])
            rows.append(
                [estimator, method, *(f"{mean:.2f} ({low:.2f})" for mean, low in by_n.to_numpy())]
            )
    heads: list[Any] = ["Estimator", "Interval", *(f"n = {n}" for n in sorted(table["n"].unique()))]
    return PageTable(
        f"Coverage with {errors} errors: the mean over the scenarios, and the worst",
        heads,
        rows,
        words=2,
    )
