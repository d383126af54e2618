"""The section on who was studied: the flow of rows, Table 1, distributions and reliability."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import takewhile
from statistics import median
from typing import NamedTuple

from resi.meta.reliability import by_score
from resi.meta.study_effects import is_clustered
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.wording import Labels
from resi.report.drawing.axis import minus
from resi.report.drawing.charts import flow_scene
from resi.report.drawing.page_table import Cell, PageTable, Picture, in_chunks
from resi.report.drawing.strips import MOST_LEVELS, MOST_NAMED, Panel, distributions_scene
from resi.results.collection_record import AnalysisRecord
from resi.results.result_data import are_0_and_1
from resi.results.status import Descriptive

_RESHAPINGS = {
    "summarise": "summarising",
    "people": "counting each person once",
    "wider": "reshaping to wide form",
    "longer": "reshaping to long form",
}
_FIXED_REASONS = {
    "split": "in no study of this model",
    "unsent": "in studies that a site did not send, or for reasons too rare to name",
    "minimum": "in studies below the minimum size",
    "failed": "in analyses that failed",
}
_READ, _USED = "Rows read", "Rows analysed"
_MOST_REASONS, _MOST_FLOWS = 12, 5
_MOST_VARIABLES, _MOST_BY_STUDY, _MOST_GROUPS, _PANELS = 16, 4, 5, 4
_MOST_LEVELS = 10


@dataclass(frozen=True)
class Flow:
    """How the rows of one model and outcome were read, excluded and used, over all studies."""

    files: int
    read: int
    changes: tuple[tuple[str, str, int], ...]  # step, reason and the change in rows, in order
    used: int
    studies: int
    is_rounded: bool = False  # a site has withheld that it left out a few rows


def flows(context: Context) -> dict[Flow, list[str]]:
    """Return the distinct flows of the focal analyses, each with the names of those sharing it."""
    names: dict[Flow, list[str]] = {}
    for model, outcome in context.focal_analyses:
        if flow := _flow(context, model, outcome):
            names.setdefault(flow, []).append(context.analysis_name(model, outcome))
    return names


def _has_sample(analysis: AnalysisRecord) -> bool:
    """Tell whether an analysis's people were studied, as at a site that has no events to fit."""
    return analysis.result is not None or (
        analysis.status == "excluded" and bool(analysis.rows_used)
    )


def _flow(context: Context, model: str, outcome: str) -> Flow | None:
    """Add up the studies' flows for one model and outcome, or return None if a result has none."""
    read: dict[object, int] = {}
    changes: Counter[tuple[str, str]] = Counter()
    used, is_rounded = [], False
    for study in context.collection.studies:
        for analysis in study.analyses:
            if (analysis.model, analysis.outcome) != (model, outcome):
                continue
            if not (steps := analysis.flow):
                if analysis.result:
                    return None
                continue
            is_rounded |= analysis.is_flow_rounded
            if _has_sample(analysis):
                used.append(steps[-1].rows_after)
            if analysis.status == "failed":  # Its rows leave before any reshaping.
                steps = tuple(takewhile(lambda step: step.step not in _RESHAPINGS, steps))
                changes["failed", ""] -= steps[-1].rows_after
            # The steps up to a split count the whole file, in each of its studies.
            split = next((i for i, step in enumerate(steps) if step.step == "split"), None)
            file = study.name if split is None else (study.source, steps[:split])
            is_new = file not in read
            read[file] = steps[0].rows_after
            for index, step in enumerate(steps[1:], 1):
                kind = "unsent" if step.step == "split" and analysis.from_pack else step.step
                key = (kind, "" if kind in _FIXED_REASONS else step.reason)
                if is_new or split is None or index > split:
                    changes[key] += step.rows_after - step.rows_before
                elif index == split:
                    changes[key] += step.rows_after
    last = {"incomplete": 1, "minimum": 2, "failed": 3}
    ordered = sorted(changes.items(), key=lambda item: last.get(item[0][0], 0))
    reshapings = [index for index, ((step, _), _) in enumerate(ordered) if step in _RESHAPINGS]
    if reshapings and ("failed", "") in changes:
        ordered.insert(reshapings[0], ordered.pop())
    kept = tuple((step, _labelled(context, step, why), n) for (step, why), n in ordered if n)
    if not read:
        return None
    return Flow(len(read), sum(read.values()), kept, sum(used), len(used), is_rounded)


def _labelled(context: Context, step: str, reason: str) -> str:
    name, verb, rest = reason.partition(" is ")
    return context.labels(name) + verb + rest if step == "incomplete" else reason


def _reason(step: str, reason: str) -> str:
    return _FIXED_REASONS.get(step) or _RESHAPINGS.get(step) or reason or step


def _stages(flow: Flow) -> list[tuple[list[str], str]]:
    """List the boxes of a flow chart: each count of rows, after the exclusions that lead to it."""
    files = wording.counted(flow.files, "file")
    read = f"{flow.read:,} rows read from {files}"
    stages: list[tuple[list[str], str]] = [([], f"At least {read}" if flow.is_rounded else read)]
    rows = flow.read
    pending: list[str] = []
    for step, reason, change in flow.changes:
        if step in _RESHAPINGS and pending:
            stages.append((pending, f"{rows:,} rows"))
            pending = []
        rows += change
        if step in _RESHAPINGS:
            stages.append(([], f"{rows:,} rows after {_RESHAPINGS[step]}"))
        else:
            verb = "excluded" if change < 0 else "added"
            pending.append(f"{abs(change):,} {verb}: {_reason(step, reason)}")
    return [*stages, (pending, f"{flow.used:,} rows analysed in {wording.studies(flow.studies)}")]


def flow_picture(names_by_flow: dict[Flow, list[str]]) -> Picture | None:
    """Draw the flow chart of the first focal analysis."""
    if not names_by_flow:
        return None
    flow, names = next(iter(names_by_flow.items()))
    subject = f" for {_named(names)}" if len(names_by_flow) > 1 else ""
    caption = f"The flow of the data{subject}."
    stages = _stages(flow)
    for steps, _ in stages:
        if len(steps) > _MOST_REASONS:
            steps[_MOST_REASONS:] = ["Other reasons are in flow.csv"]
    return Picture(flow_scene(stages, " ".join([caption, *flow_sentences({flow: names})])), caption)


def flow_tables(names_by_flow: dict[Flow, list[str]]) -> list[PageTable]:
    """Tabulate the flows of the focal analyses side by side, if they differ."""
    names: dict[tuple[tuple[str, int], ...], list[str]] = {}
    for flow, analyses in names_by_flow.items():
        column = Counter({_READ: flow.read, _USED: flow.used})
        for step, why, n in flow.changes:
            column[
                "Incomplete" if step == "incomplete" else wording.capitalised(_reason(step, why))
            ] += n
        names.setdefault(tuple(column.items()), []).extend(analyses)
    if len(names) < 2:
        return []
    tables = []
    for chunk in in_chunks(list(names), _MOST_FLOWS):
        rows: dict[str, list] = {
            title: [title, *(_count(title, dict(counts).get(title)) for counts in chunk)]
            for counts in chunk
            for title, _ in counts
        }
        heads: list = ["", *(wording.listed(names[counts], 1) for counts in chunk)]
        totals = [rows.pop(_USED)]
        tables.append(
            PageTable("The rows of each model", heads, [*rows.values()], totals, sortable=False)
        )
    return tables


def _count(title: str, rows: int | None) -> str:
    return "" if rows is None else minus(f"{rows:,}" if title in (_READ, _USED) else f"{rows:+,}")


def _named(names: list[str]) -> str:
    return wording.listed((f"“{name}”" for name in names), 3)


def _clauses(flow: Flow) -> list[str]:
    """Describe a flow in clauses: one for the rows read, and one for each step."""
    files = wording.counted(flow.files, "file")
    read = f"{flow.read:,} rows were read from {files}"
    clauses = [f"at least {read}" if flow.is_rounded else read]
    rows = flow.read
    for step, reason, change in flow.changes:
        rows += change
        verb = f"{'was' if abs(change) == 1 else 'were'} {'excluded' if change < 0 else 'added'}"
        clauses.append(
            f"{_RESHAPINGS[step]} gave {rows:,} rows"
            if step in _RESHAPINGS
            else f"{abs(change):,} {verb} ({_reason(step, reason)})"
        )
    return clauses


def flow_sentences(names_by_flow: dict[Flow, list[str]]) -> list[str]:
    """Tell every exclusion and its reason, for the methods. Shared steps are told once."""
    clauses = {flow: _clauses(flow) for flow in list(names_by_flow)[:_MOST_FLOWS]}
    alike = takewhile(lambda step: len(set(step)) == 1, zip(*clauses.values(), strict=False))
    shared = [first for first, *_ in alike] if len(names_by_flow) > 1 else []
    sentences = [f"In all, {wording.listed(shared, _MOST_REASONS)}."] if shared else []
    for flow, told in clauses.items():
        opening = f"For {_named(names_by_flow[flow])}" if len(names_by_flow) > 1 else "In all"
        steps = wording.listed(told[len(shared) :], _MOST_REASONS)
        left = f"{flow.used:,} rows were analysed in {wording.studies(flow.studies)}"
        sentences.append(f"{opening}, {'; '.join(filter(None, [steps, left]))}.")
    if len(names_by_flow) > len(clauses):
        sentences.append("The flow of the other analyses is in flow.csv.")
    return sentences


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
        fitted = [each for each in analyses if _has_sample(each) and each.descriptives]
        asked = {(analysis.study, analysis.model) for analysis in analyses}
        group_by = next((analysis.group_by for analysis in fitted if analysis.group_by), "")
        variables: dict[str, dict[str, list[Descriptive]]] = defaultdict(dict)
        first: dict[str, str] = {}
        by_person: set[str] = set()
        for analysis in fitted:
            by_variable = defaultdict(list)
            for row in analysis.descriptives:
                if not row.group or analysis.group_by == group_by:
                    by_variable[row.variable].append(row)
            for name, rows in by_variable.items():
                # Another model's rows may be trials where the first one's are people.
                model = first.setdefault(name, analysis.model)
                if model == analysis.model or (analysis.study, model) not in asked:
                    is_shown = variables[name].setdefault(analysis.study, rows) is rows
                    if is_shown and _counts_people(analysis, rows):
                        by_person.add(name)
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
        if by_person.intersection(shown):
            caveat += (
                " A variable that has one value in all rows of a person (the model’s cluster) "
                "counts each person once. Outcomes and other variables count rows."
            )
            if any(analysis.from_pack for analysis in fitted):
                caveat += " Sites that sent summaries count rows throughout."
        elif any(analysis.result and is_clustered(analysis.result) for analysis in fitted):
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


def _counts_people(analysis: AnalysisRecord, rows: list[Descriptive]) -> bool:
    """Tell whether a variable's statistics count people who have several rows each."""
    overall = [row for row in rows if not row.group]
    if not overall or overall[0].missing is None:
        return False
    return sum(row.n for row in overall) + overall[0].missing < (analysis.rows_used or 0)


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


def reliability_table(context: Context) -> PageTable | None:
    """Tabulate each score's α over the studies: its median, and where it is lowest and highest."""
    labels, rows = context.labels, []
    for score, by_study in list(by_score(context.collection).items())[:_MOST_VARIABLES]:
        alphas = {study: row.alpha for study, row in by_study.items()}
        ends = (pick(alphas, key=alphas.__getitem__) for pick in (min, max))
        counts = sorted({len(row.items) for row in by_study.values()})
        cells: list[str | Cell] = [
            labels(score),
            " or ".join(map(str, counts)),
            f"{len(alphas):,}",
            f"{sum(row.n for row in by_study.values()):,}",
            wording.number(median(alphas.values())),
        ]
        rows.append(cells + [Cell(wording.number(alphas[s]), detail=labels(s)) for s in ends])
    heads: list = ["Score", "Items", "Studies", "n", "Median α", "Lowest", "Highest"]
    footnote = (
        "Cronbach’s α is computed in each study, on the rows of the first model that uses the "
        "score and that have every item. results/reliability.csv has every study’s."
    )
    table = PageTable("Reliability of the scores", heads, rows, footnote=footnote, sortable=False)
    return table if rows else None


def reliability_sentences(context: Context) -> list[str]:
    """State each score's reliability, for the methods."""
    clauses = []
    for score, by_study in by_score(context.collection).items():
        alphas = [row.alpha for row in by_study.values()]
        middle, low, high = map(wording.number, (median(alphas), min(alphas), max(alphas)))
        span = f" (median of {len(alphas):,} studies; {low} to {high})" if len(alphas) > 1 else ""
        clauses.append(f"{middle} for {context.labels(score)}{span}")
    alpha = "Cronbach’s α (Cronbach, 1951), on the rows with every item,"
    sentence = f"{alpha} was {wording.listed(clauses)}."
    return [sentence] if clauses else []
