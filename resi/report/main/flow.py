"""The flow from the files to the rows analysed, summed over the studies."""

from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.drawing.axis import minus
from resi.report.drawing.charts import flow_scene
from resi.report.drawing.page_table import PageTable, Picture, in_chunks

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
_MOST_REASONS, _MOST_COLUMNS = 12, 5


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
            if analysis.result:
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
    for chunk in in_chunks(list(names), _MOST_COLUMNS):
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
    clauses = {flow: _clauses(flow) for flow in list(names_by_flow)[:_MOST_COLUMNS]}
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
