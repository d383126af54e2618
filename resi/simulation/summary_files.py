"""The simulation's output: a file for each scenario, the summary table, and the report.

The report holds the six figures of the paper. Its libraries are imported late, since the job of a
scenario does not need them.
"""

import io
import json
from base64 import b64encode
from collections.abc import Iterator
from dataclasses import dataclass, field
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
    "bias": "the mean estimate less S",
    "bias_se": "its Monte Carlo standard error",
    "statistic_variance": "the variance of T²",
    "statistic_variance_se": "its Monte Carlo standard error",
    "coverage": "the share of intervals that hold S",
    "coverage_se": "its Monte Carlo standard error",
    "width": "their mean width",
    "width_se": "its Monte Carlo standard error",
}
_TEMPLATES = Path(__file__).parent / "templates"
_METHODS = {"chisq": "χ²", "f": "F", "percentile": "bootstrap"}

# The colours are Okabe and Ito's. Markers and dashes carry the same information.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>PX*hp"
_GUIDE = {"color": "#999999", "zorder": 1}
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "svg.hashsalt": "resi",
    "backend": "agg",
}
_TITLES = {
    "resi": "S = {:g}",
    "estimator": "{} estimator",
    "variances": "{} variances",
    "covariate": "{} covariate",
}
_AXES = {"statistic_variance": "variance of T²", "bias": "bias", "coverage": "coverage"}


@dataclass(frozen=True)
class Layout:
    """The plan of a figure: a grid of panels of `value` against n, a line per level of `lines`."""

    caption: str
    value: str
    rows: tuple[str, ...]
    column: str
    lines: str
    only: dict[str, str] = field(default_factory=dict)


def _coverage(caption: str, rows: tuple[str, ...], **only: str) -> Layout:
    return Layout(
        f"Coverage with {caption}. The grey line is the nominal level.",
        "coverage",
        rows,
        "resi",
        "method",
        only,
    )


def _bias(errors: str, words: str) -> Layout:
    caption = f"Bias of the three estimators with {words} errors."
    return Layout(
        caption, "bias", ("variances", "covariate"), "resi", "estimator", {"errors": errors}
    )


LAYOUTS = (
    Layout(
        "Variance of the test statistic with normal errors of equal variance. The grey lines are "
        "the variances of the noncentral χ² (solid) and F (dashed) distributions.",
        "statistic_variance",
        ("resi",),
        "estimator",
        "covariate",
        {"errors": "normal", "variances": "equal"},
    ),
    _bias("normal", "normal"),
    _bias("gamma", "skewed"),
    _coverage(
        "normal errors of equal variance",
        ("covariate", "estimator"),
        errors="normal",
        variances="equal",
    ),
    _coverage(
        "normal errors of unequal variance and a random covariate",
        ("estimator",),
        errors="normal",
        variances="unequal",
        covariate="random",
    ),
    _coverage(
        "skewed errors and a random covariate",
        ("variances", "estimator"),
        errors="gamma",
        covariate="random",
    ),
)


def write_scenario(settings: SimulationSettings, name: str, path: Path) -> None:
    (scenario,) = (scenario for scenario in settings.scenarios if scenario.name == name)
    rows = run_scenario(scenario, settings)
    write_whole(path, json.dumps({"format_version": FORMAT_VERSION, "rows": rows}))


def _read_scenario(path: Path) -> list[dict[str, Any]]:
    try:
        return list(json.loads(path.read_bytes())["rows"])
    except (ValueError, KeyError, TypeError):
        path.unlink()
        raise ResiError(f"{path} was damaged and has been removed. Run again.") from None


def write_output(form: str, settings: SimulationSettings, files: list[Path]) -> list[str]:
    """Write one of the `SIMULATION_OUTPUTS` from the scenarios' files, and return any warnings."""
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


def _method_name(interval: str, bootstrap: str) -> str:
    method = _METHODS.get(interval, interval)
    return f"{method} ({bootstrap.replace('_', ', ')})" if bootstrap else method


def _view(table: pd.DataFrame, settings: SimulationSettings) -> dict[str, Any]:
    table["method"] = [
        _method_name(interval, name)
        for interval, name in zip(table["interval"], table["bootstrap"], strict=True)
    ]
    return {
        "settings": settings,
        "figures": [
            (number, caption, f"data:image/svg+xml;base64,{b64encode(svg).decode()}")
            for number, caption, svg in _figures(table, settings.level)
        ],
        "coverage": [
            _coverage_table(errors, rows) for errors, rows in table.groupby("errors", sort=False)
        ],
        "coverage_error": (settings.level * (1 - settings.level) / settings.datasets) ** 0.5,
        "redrawn": table.drop_duplicates(list(vars(settings.scenarios[0])))["redrawn"].sum(),
        "no_interval": table["no_interval"].sum(),
        "summary_file": SIMULATION_OUTPUTS["table"].as_posix(),
    }


def _coverage_table(errors: str, table: pd.DataFrame) -> Any:
    from resi.report.drawing.page_table import PageTable

    rows: list[list[Any]] = []
    for estimator, of_estimator in table.groupby("estimator", sort=False):
        for method, of_method in of_estimator.groupby("method", sort=False):
            by_n = of_method.groupby("n")["coverage"].agg(["mean", "min"])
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


def _figures(table: pd.DataFrame, level: float) -> Iterator[tuple[int, str, bytes]]:
    """Yield the number, caption and SVG of each of the paper's figures that has scenarios."""
    import matplotlib as mpl

    style: Any = mpl.rcParamsDefault | _STYLE
    for number, layout in enumerate(LAYOUTS, 1):
        shown = table
        for column, value in layout.only.items():
            shown = shown[shown[column] == value]
        if not shown.empty:
            svg = io.BytesIO()
            with mpl.rc_context(style):
                _draw(shown, layout, level).savefig(svg, format="svg", metadata={"Date": None})
            yield number, layout.caption, svg.getvalue()


def _draw(table: pd.DataFrame, layout: Layout, level: float) -> Any:
    from matplotlib.figure import Figure

    rows = list(table.groupby(list(layout.rows), sort=False))
    columns, lines = table[layout.column].unique(), list(table[layout.lines].unique())
    height = 0.7 + 1.3 * len(rows) + 0.17 * (len(lines) // 4)
    figure = Figure(figsize=(7.2, height), layout="constrained")
    grid = figure.subplots(len(rows), len(columns), sharex=True, sharey="row", squeeze=False)
    for panels, (names, row) in zip(grid, rows, strict=True):
        titles = [_TITLES[key].format(name) for key, name in zip(layout.rows, names, strict=True)]
        panels[0].set_ylabel("\n".join(titles))
        for panel, column in zip(panels, columns, strict=True):
            _panel(panel, row[row[layout.column] == column], layout, lines, level)
    for top, bottom, column in zip(grid[0], grid[-1], columns, strict=True):
        top.set_title(_TITLES[layout.column].format(column))
        bottom.set_xlabel("n")
    figure.supylabel(_AXES[layout.value], fontsize=9)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False
    )
    return figure


def _panel(panel: Any, table: pd.DataFrame, layout: Layout, lines: list[str], level: float) -> None:
    for index, name in enumerate(lines):
        line = table[table[layout.lines] == name].drop_duplicates("n")
        panel.plot(
            line["n"],
            line[layout.value],
            label=_TITLES.get(layout.lines, "{}").format(name),
            color=_COLOURS[index % len(_COLOURS)],
            marker=_MARKERS[index % len(_MARKERS)],
            linestyle="-" if index < len(_COLOURS) else "--",
            markersize=3,
            linewidth=1,
        )
    if layout.value != "statistic_variance":
        panel.axhline(level if layout.value == "coverage" else 0, linewidth=0.8, **_GUIDE)
        return
    n = table["n"].drop_duplicates()
    chisq, f = _theoretical_variances(n, table["resi"].iloc[0])
    panel.plot(n, chisq, linewidth=1.2, **_GUIDE)
    panel.plot(n, f, linewidth=1.2, linestyle="--", **_GUIDE)


def _theoretical_variances(n: Any, resi: Any) -> tuple[Any, Any]:
    """Return the variances of χ²(1, λ) and of F(1, r, λ), for λ = nS² and r = n − 2."""
    noncentrality = n * resi**2
    r = n - 2
    spread = 1 + 2 * noncentrality
    numerator = 2 * ((1 + noncentrality) ** 2 + spread * (r - 2)) * r**2
    return 2 * spread, numerator / ((r - 2) ** 2 * (r - 4))
