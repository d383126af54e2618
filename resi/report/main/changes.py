"""What changed since the previous report.

A file beside the reports holds the last two different states. So the HTML, the PDF and the Word
file tell the same changes, in whatever order they are made, and no table depends on it.
"""

import json
import math
from pathlib import Path
from typing import Any

from resi.files.writing import write_whole
from resi.meta.pools import Pool
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.forests import familiar_text
from resi.report.content.wording import Headline
from resi.results.display import level_text

State = dict[str, dict[str, Any]]
_MOST_ESTIMATES = 8


def changes_since_previous(context: Context, path: Path) -> list[str]:
    """Lines on the studies, rows and focal estimates. `path` is brought up to date."""
    now = _state(context)
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        last, previous = stored["current"], stored["previous"]
        previous = previous if last == now else last
        lines = [] if previous is None else _differences(context, previous, now)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        lines, previous = [], None
    write_whole(path, json.dumps({"current": now, "previous": previous}))
    return lines


def _state(context: Context) -> State:
    rows: dict[str, dict[str, int]] = {}  # by study and model
    for analysis in context.analyses:
        if analysis.result:
            own = rows.setdefault(analysis.study, {})
            own[analysis.model] = max(own.get(analysis.model, 0), analysis.result.rows_used)
    estimates = {
        _name(pool): [Headline.of(pool).text, pool.k, familiar_text(pool), _footing(pool)]
        for pool in context.leading
        if not math.isnan(Headline.of(pool).estimate)
    }
    return {"rows": rows, "estimates": estimates}


def _footing(pool: Pool) -> str:
    """The settings that change what the same data give."""
    result = pool.example[0]
    event = f" and the event '{result.event}'" if result and result.event else ""
    model = f"{result.formula}, with " if result else ""
    return f"{model}{level_text(pool.level)} intervals{event}"


def _rows_changed(name: str, was: dict[str, int], own: dict[str, int]) -> str:
    """Of the model in which they changed most."""
    pairs = [(was[model], rows) for model, rows in own.items() if was.get(model, rows) != rows]
    old, new = max(pairs, key=lambda pair: (abs(pair[0] - pair[1]), pair), default=(0, 0))
    return f"{name} ({old:,} to {new:,})" * bool(pairs)


def _name(pool: Pool) -> str:
    return json.dumps(list(vars(pool.key).values()))


def _differences(context: Context, before: State, now: State) -> list[str]:
    old, new, labels = before["rows"], now["rows"], context.labels
    studies = {
        "New studies": [labels(name) for name in new if name not in old],
        "No longer analysed": [labels(name) for name in old if name not in new],
        "Other numbers of rows": [
            text
            for name, rows in new.items()
            if (text := _rows_changed(labels(name), old.get(name, {}), rows))
        ],
    }
    lines = [f"{title}: {wording.listed(names)}." for title, names in studies.items() if names]
    was, total = (sum(max(own.values()) for own in each.values()) for each in (old, new))
    if was != total:
        lines.append(f"The rows analysed went from {was:,} to {total:,}.")
    old, new = before["estimates"], now["estimates"]
    moved = [
        f"{context.title(pool)}: {_change(old.get(name), new[name])}."
        for pool in context.leading
        if (name := _name(pool)) in new and old.get(name, [])[:3] != new[name][:3]
    ]
    if gone := [json.loads(name) for name in old if name not in new]:
        names = (
            f"{labels(model)} ({labels.term(term, part)} on {labels(outcome)})"
            for model, outcome, part, term, _ in gone
        )
        lines.append(f"No longer among the main results: {wording.listed(dict.fromkeys(names))}.")
    more = len(moved) - _MOST_ESTIMATES
    return lines + moved[:_MOST_ESTIMATES] + [f"{more:,} more estimates changed."] * (more > 0)


def _change(was: list[Any] | None, own: list[Any]) -> str:
    if was is None:
        return "new among the main results"
    why = f". It is now from {own[3]}; before, from {was[3]}" * (was[3] != own[3])
    if was[:2] == own[:2]:
        return f"in familiar units, it went from {was[2] or 'none'} to {own[2] or 'none'}{why}"
    studies = wording.studies(was[1])
    return f"the RESI went from {was[0]} in {studies} to {own[0]} in {own[1]:,}{why}"
