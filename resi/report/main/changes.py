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
    """Describe how the studies, rows and focal estimates changed, and update the file at `path`."""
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
            by_model = rows.setdefault(analysis.study, {})
            by_model[analysis.model] = max(
                by_model.get(analysis.model, 0), analysis.result.rows_used
            )
    estimates = {
        _name(pool): [
            Headline.of(pool).text,
            wording.studies_in(pool),
            familiar_text(pool),
            _settings_text(pool),
        ]
        for pool in context.leading
        if not math.isnan(Headline.of(pool).estimate)
    }
    return {"rows": rows, "estimates": estimates}


def _settings_text(pool: Pool) -> str:
    """Describe the settings that change what the same data give: formula, level and event."""
    result = pool.example[0]
    event = f" and the event '{result.event}'" if result and result.event else ""
    model = f"{result.formula}, with " if result else ""
    return f"{model}{level_text(pool.level)} intervals{event}"


def _rows_changed(name: str, was: dict[str, int], now: dict[str, int]) -> str:
    """Tell how a study's rows changed in the model where they changed most, or return ""."""
    pairs = [(was[model], rows) for model, rows in now.items() if was.get(model, rows) != rows]
    old, new = max(pairs, key=lambda pair: (abs(pair[0] - pair[1]), pair), default=(0, 0))
    return f"{name} ({old:,} to {new:,})" if pairs else ""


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
    was, total = (
        sum(max(by_model.values()) for by_model in by_study.values()) for by_study in (old, new)
    )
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
    if (more := len(moved) - _MOST_ESTIMATES) > 0:
        moved[_MOST_ESTIMATES:] = [f"{more:,} more estimates changed."]
    return lines + moved


def _change(was: list[Any] | None, now: list[Any]) -> str:
    """Tell how a focal estimate changed. Each state is [RESI, studies, measure, settings]."""
    if was is None:
        return "new among the main results"
    why = f". It is now from {now[3]}; before, from {was[3]}" if was[3] != now[3] else ""
    if was[:2] == now[:2]:
        return f"in familiar units, it went from {was[2] or 'none'} to {now[2] or 'none'}{why}"
    studies = wording.studies(was[1])
    return f"the RESI went from {was[0]} in {studies} to {now[0]} in {now[1]:,}{why}"
