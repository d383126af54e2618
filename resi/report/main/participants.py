"""Who was studied: Table 1, and each variable's distribution across the studies."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from resi.meta.study_effects import is_clustered
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.wording import Labels
from resi.report.drawing.page_table import Cell, PageTable, Picture, in_chunks
from resi.report.drawing.strips import MOST_LEVELS, MOST_NAMED, Panel, distributions_scene
from resi.results.collection_record import AnalysisRecord
from resi.results.effect import are_0_and_1
from resi.results.status import Descriptive

_MOST_VARIABLES, _MOST_BY_STUDY, _MOST_GROUPS, _PANELS = 16, 4, 5, 4
_MOST_LEVELS = 10


class Described(NamedTuple):
    """The descriptive statistics of the sample, by variable and study.

    A study's figures for a variable come from the first of its analyses that uses the variable.
    """

    group_by: str
    variables: dict[str, dict[str, list[Descriptive]]]
    caveat: str = ""  # how these figures differ from what the models saw

    @classmethod
    def of(cls, analyses: Iterable[AnalysisRecord]) -> "Described":
        analyses = list(analyses)
        fitted = [analysis for analysis in analyses if analysis.result and analysis.descriptives]
        asked = {(analysis.study, analysis.model) for analysis in analyses}
        group_by = next((analysis.group_by for analysis in fitted if analysis.group_by), "")
        variables: dict[str, dict[str, list[Descriptive]]] = defaultdict(dict)
        first: dict[str, str] = {}
        for analysis in fitted:
            by_variable = defaultdict(list)
            for row in analysis.descriptives:
                if not row.group or analysis.group_by == group_by:
                    by_variable[row.variable].append(row)
            for name, rows in by_variable.items():
                # Another model's rows may be trials where the first one's are people.
                model = first.setdefault(name, analysis.model)
                if model == analysis.model or (analysis.study, model) not in asked:
                    variables[name].setdefault(analysis.study, rows)
        shown = {
            name: _as_levels(by_study)
            for name, by_study in variables.items()
            if len({row.level for rows in by_study.values() for row in rows}) <= _MOST_LEVELS
        }
        options = [analysis.result.options for analysis in fitted if analysis.result]
        caveat = ""
        if any(o.survey or o.weights for o in options):
            caveat += " The figures are not weighted."
        if any(o.imputation for o in options):
            caveat += " Imputed values are of the first set."
        if any(analysis.result and is_clustered(analysis.result) for analysis in fitted):
            caveat += (
                " In clustered data the counts are of rows, of which a person may have several."
            )
        if any(analysis.from_pack for analysis in analyses):
            caveat += " Sites withhold what rests on few people, so the counts may not add up."
        return cls(group_by, dict(list(shown.items())[:_MOST_VARIABLES]), caveat)

    @property
    def studies(self) -> list[str]:
        return list(
            dict.fromkeys(study for by_study in self.variables.values() for study in by_study)
        )

    def rows(self, name: str, group: str = "") -> list[Descriptive]:
        return [row for rows in self.variables[name].values() for row in rows if row.group == group]

    def levels(self, name: str) -> list[str]:
        """List a variable's levels, or none if it is a number in at least half of the studies."""
        kinds = [bool(rows[0].level) for rows in self.variables[name].values()]
        if 2 * sum(kinds) <= len(kinds):
            return []
        return list(dict.fromkeys(row.level for row in self.rows(name) if row.level))


def _as_levels(by_study: dict[str, list[Descriptive]]) -> dict[str, list[Descriptive]]:
    """Describe a number that is 0 or 1 in every study by its counts, which read better."""
    rows = [row for of_study in by_study.values() for row in of_study if not math.isnan(row.mean)]
    if not rows or not all(are_0_and_1(row.mean, row.sd, row.n) for row in rows):
        return by_study
    return {
        study: [
            replace(row, level=level, n=round(row.n * share), share=share)
            for row in of_study
            if not math.isnan(row.mean)
            for level, share in (("0", 1 - row.mean), ("1", row.mean))
        ]
        or of_study
        for study, of_study in by_study.items()
    }


def _mean_and_sd(rows: list[Descriptive]) -> str:
    """Write the mean and SD of several studies together, without any that withheld theirs."""
    rows = [row for row in rows if not row.level and math.isfinite(row.mean + row.sd) and row.n > 0]
    if (n := sum(row.n for row in rows)) < 2:
        return ""
    mean = sum(row.n * row.mean for row in rows) / n
    squares = sum((row.n - 1) * row.sd**2 + row.n * (row.mean - mean) ** 2 for row in rows)
    sd = math.sqrt(squares / (n - 1))
    texts = wording.in_units(mean, sd, sd, width=sd)
    return f"{texts[0]} ({texts[1]})"


def _count_and_share(rows: list[Descriptive], level: str) -> str:
    total = sum(row.n for row in rows if row.level)
    count = sum(row.n for row in rows if row.level == level)
    return f"{count:,} ({wording.percent(100 * count / total)})" if total else ""


def _group_size(described: Described, group: str) -> str:
    """Write the size of a focal group.

    A numeric focal variable has no rows by level, so then the other variables tell the size.
    """
    if described.levels(described.group_by):
        return _count_and_share(described.rows(described.group_by), group)
    return f"{max(sum(row.n for row in described.rows(n, group)) for n in described.variables):,}"


def _missing_count(rows: list[Descriptive]) -> int | None:
    return next((row.missing for row in rows if not row.group), 0)


def _missing(by_study: Iterable[list[Descriptive]]) -> str:
    counts = list(map(_missing_count, by_study))
    return (
        "" if None in counts else f"{sum(filter(None, counts)):,}"
    )  # A pack may withhold a count.


def characteristics(described: Described, labels: Labels) -> PageTable | None:
    """Make Table 1, with a row per variable or level and a column per focal group."""
    if not described.variables:
        return None
    statistics = (
        row for by in described.variables.values() for of_study in by.values() for row in of_study
    )
    groups = list(dict.fromkeys(row.group for row in statistics if row.group))
    groups = [*groups, ""] if len(groups) <= _MOST_GROUPS else [""]
    rows: list = []
    for name, by_study in described.variables.items():
        columns = [described.rows(name, group) for group in groups]
        counts = [f"{sum(row.n for row in columns[-1]):,}", _missing(by_study.values())]
        if name == described.group_by and len(groups) > 1:
            sizes = [_group_size(described, group) for group in groups[:-1]]
            rows.insert(0, [f"{labels(name)}, n", *sizes, "", *counts])
        elif levels := described.levels(name):
            for level in levels[1:] if len(levels) == 2 else levels:
                cells = [_count_and_share(column, level) for column in columns]
                rows.append([f"{labels(name)} = {labels(level)}, n (%)", *cells, *counts])
                counts = ["", ""]
        else:
            rows.append([f"{labels(name)}, mean (SD)", *map(_mean_and_sd, columns), *counts])
    heads: list = [labels.level(described.group_by, group) for group in groups[:-1]]
    heads = ["Variable", *heads, "All", "n", "Missing"]
    footnote = (
        "Each variable is described in the rows of the first model that uses it. “Missing” counts "
        "the rows that lack it, which that model left out." + described.caveat
    )
    return PageTable(
        "Characteristics of the sample", heads, rows, footnote=footnote, sortable=False
    )


def by_study(context: Context, described: Described) -> list[PageTable]:
    """Tabulate each study's sample, with a row per study and a column per variable."""
    labels, studies = context.labels, described.studies
    if not 1 < len(studies) <= context.limits.listed_studies:
        return []
    tables = []
    for names in in_chunks(list(described.variables), _MOST_BY_STUDY):
        levels = {name: described.levels(name) for name in names}
        heads: list = [
            Cell(
                labels(name),
                detail=" / ".join(map(labels, names_of_levels[:_MOST_GROUPS])) or "mean (SD)",
            )
            for name, names_of_levels in levels.items()
        ]
        rows: list = [
            [
                Cell(labels(study), link=context.links.get(study, "")),
                *(_study_cell(described.variables[n].get(study, []), levels[n]) for n in names),
            ]
            for study in studies
        ]
        variables = (described.variables[name] for name in names)
        has_missing = any(_missing_count(rows) for by in variables for rows in by.values())
        footnote = "In square brackets: the number of missing values." if has_missing else ""
        tables.append(
            PageTable("The sample of each study", ["Study", *heads], rows, footnote=footnote)
        )
    return tables


def _study_cell(rows: list[Descriptive], levels: list[str]) -> str:
    rows = [row for row in rows if not row.group]
    if not rows:
        return ""
    counts = {row.level: row.n for row in rows}
    text = " / ".join(f"{counts.get(level, 0):,}" for level in levels[:_MOST_GROUPS])
    text = text if levels and rows[0].level else _mean_and_sd(rows)
    return text + (f" [{rows[0].missing:,}]" if rows[0].missing else "")


def distributions(context: Context, described: Described) -> list[Picture]:
    studies = described.studies
    panels = [
        panel for name in described.variables if (panel := _panel(described, name, context.labels))
    ]
    if len(studies) < 2 or not panels:
        return []
    names = list(map(context.labels, studies))
    scenes = [distributions_scene(names, chunk) for chunk in in_chunks(panels, _PANELS)]
    caption = (
        "Each variable in each study. The dot is the median, the bar spans the quartiles, and the "
        "line is the mean ± one SD. A divided bar shows the shares of the levels. A study that "
        "stands apart may use another unit or code."
    )
    if len(studies) > MOST_NAMED:
        caption += " The studies are in the order of the tables."
    return [Picture(scene, caption if scene is scenes[-1] else "") for scene in scenes]


def _panel(described: Described, name: str, labels: Labels) -> Panel | None:
    levels = described.levels(name)
    values: dict[int, list[float]] = {}
    for place, study in enumerate(described.studies):
        rows = {r.level: r for r in described.variables[name].get(study, ()) if not r.group}
        if levels and rows and "" not in rows:
            shares = [rows[level].share if level in rows else 0.0 for level in levels]
            if math.isfinite(sum(shares)):
                values[place] = shares
        elif not levels and (row := rows.get("")):
            values[place] = [row.mean, row.sd, row.q1, row.median, row.q3]
    if not values or len(levels) > MOST_LEVELS:
        return None
    return Panel(labels(name), list(map(labels, levels)), dict(values))
