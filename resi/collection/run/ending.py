"""The last lines of a run: the main results, what needs attention, and where the files are."""

from collections.abc import Iterable
from pathlib import Path

from resi.collection.jobs.complaints import Complaint
from resi.files import paths

_MOST_RESULTS = 12
_MOST_TO_ATTEND = 6


def findings_text(results: list[str], attention: list[str], warnings: list[Complaint]) -> str:
    """`attention` is the report's, which gives no advice and only the focal effects' warnings."""
    attention, others = list(attention), []
    for each in warnings:
        places = [i for i, line in enumerate(attention) if each.note and each.note.message in line]
        if places and each.note:
            attention[places[0]] = f"{attention[places[0]]} {each.note.advice}".strip()
        else:
            others.append(str(each))
    sections = (
        ("Main results:", results, _MOST_RESULTS, "in the report"),
        ("Needs attention:", [*others, *attention], _MOST_TO_ATTEND, "in the report"),
    )
    blocks = [
        "\n  ".join(
            [
                title,
                *lines[:most],
                *[f"and {len(lines) - most:,} more {rest}."] * (len(lines) > most),
            ]
        )
        for title, lines, most, rest in sections
        if lines
    ]
    return "\n\n".join(blocks)


def ending(
    findings: str, warnings: Iterable[str], files: list[Path], failures: str, allowed: bool
) -> str:
    blocks = [
        findings,
        *(f"Warning: {each}" for each in dict.fromkeys(warnings) if each not in findings),
    ]
    blocks += ["\n  ".join(["Files:", *(str(file.absolute()) for file in files)])] * bool(files)
    if failures:
        advice = " Correct these, or set `allow_failures: true` to accept them." * (not allowed)
        blocks.append(
            f"{failures}\nEverything else is computed; {paths.STATUS} lists every analysis.{advice}"
        )
    return "\n\n".join(filter(None, blocks))
