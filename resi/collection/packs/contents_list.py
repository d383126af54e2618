"""What a pack holds, in words that a data officer can check."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

from resi.collection.packs.pack_format import Pack, PackedAnalysis
from resi.messages.errors import quoted

_PROMISE = (
    "The pack is plain text, and holds summaries only: no row, identifier, quoted cell, file name, "
    "minimum, maximum, quartile or bootstrap replicate. Counts below {} are withheld, with the "
    "summaries from which subtraction would give them, and so are analyses with a coefficient that "
    "rests on fewer people. The number of rows that each analysis used is exact. This lowers the "
    "risk of disclosure; it is no proof of anonymity."
)
_FATES = {
    "failed": "failed at this site; the pack says no more than that",
    "excluded": "excluded by the model's minimum; the pack says no more than that",
    "withheld": "withheld, because it rests on too few people or its levels may name them",
}


def contents_list(pack: Pack, name: str, checksum: str) -> str:
    """Return the text that lists a pack's contents, in words that a data officer can check."""
    return "\n".join(_lines(pack, name, checksum)) + "\n"


def cautions(pack: Pack) -> list[str]:
    """Return the cautions that a site should weigh before it sends a pack."""
    pairs: dict[str, None] = {}
    unset: dict[str, None] = {}
    for study in pack.studies:
        by_outcome = defaultdict(list)
        for analysis in study.analyses:
            if result := analysis.result:
                by_outcome[analysis.outcome].append((analysis.model, result.n))
                given = pack.plans[analysis.model]["options"]["at"]
                unset |= {name: None for name in result.at if name not in given}
        pairs |= {
            f"'{one}' and '{other}'": None
            for sizes in by_outcome.values()
            for (one, n), (other, m) in combinations(sizes, 2)
            if 0 < abs(n - m) < pack.smallest_cell
        }
    near = (
        f"The models {', '.join(pairs)} have one outcome, and differ by fewer than "
        f"{pack.smallest_cell} people. Together, their estimates can reveal those people's values. "
        "To prevent that, leave the incomplete rows out with a `filter` in the study's entry."
    )
    site_means = (
        f"Effects were taken at this site's own mean of {quoted(unset)}, so the centre cannot pool "
        "them with other sites'. Ask the centre to set `at` in the config."
    )
    return [text for text, applies in ((near, pairs), (site_means, unset)) if applies]


def _lines(pack: Pack, name: str, checksum: str) -> Iterator[str]:
    yield f"Contents of {name}\n"
    yield f"Written by resi {pack.versions['resi']}. Checksum (SHA-256): {checksum}\n"
    yield textwrap.fill(_PROMISE.format(pack.smallest_cell), 90)
    yield from ("\n" + textwrap.fill(f"Caution: {text}", 90) for text in cautions(pack))
    yield "\nThe models, as the config gives them:"
    for model, plan in pack.plans.items():
        yield f"  {model}: {plan['formula']}"
        yield from (f"    {_step(*item)}" for step in plan["steps"] for item in step.items())
        yield from (
            f"    levels of {key}: {', '.join(names)}" for key, names in plan["levels"].items()
        )
    for study in pack.studies:
        yield f"\nStudy {study.name}"
        yield from (f"  about: {key} = {value}" for key, value in study.about.items())
        for analysis in study.analyses:
            yield from _analysis_lines(analysis)
        yield from (f"  {key}: the difference of two effect sizes" for key in study.differences)
        if columns := dict.fromkeys(
            column for names in study.profiles.values() for column in names
        ):
            yield f"  levels, or a rounded mean and SD, to compare codes of: {', '.join(columns)}"


def _step(kind: str, settings: dict[str, Any]) -> str:
    def spelled(value: Any) -> str:
        if isinstance(value, str):
            return value
        return ", ".join(part if isinstance(part, str) else " = ".join(part) for part in value)

    parts = (f"{key} {spelled(value)}" for key, value in settings.items() if value)
    return f"{kind}: {'; '.join(parts)}"


def _analysis_lines(analysis: PackedAnalysis) -> Iterator[str]:
    title, result = f"  {analysis.model}, {analysis.outcome}", analysis.result
    if result is None:
        yield f"{title}: {_FATES[analysis.status]}"
        return
    yield f"{title}: {result.rows_used:,} rows used"
    terms = dict.fromkeys(effect.term for effect in result.effects)
    yield f"    estimates, tests and effect sizes of: {', '.join(terms)}"
    for row in analysis.descriptives:
        level = f" = {row.level}" if row.level else ""
        group = f", in {row.group}" if row.group else ""
        moments = f", mean {row.mean:.4g}, SD {row.sd:.4g}" if math.isfinite(row.mean) else ""
        yield f"    {row.variable}{level}{group}: n = {row.n:,}{moments}"
    listed = {row.variable for row in analysis.descriptives}
    yield from (
        f"    {s.name}: {s.counts or (s.mean, s.sd)}" for s in result.sample if s.name not in listed
    )
    yield from (f"    {key} is {value} for everyone" for key, value in analysis.constants.items())
    for step in analysis.flow[1:-1]:
        yield f"    from {step.rows_before:,} to {step.rows_after:,} rows: {step.reason}"
    yield from (f"    warning: {note.message}" for note in analysis.warnings)
