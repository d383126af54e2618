"""The last lines of a run: the main results, what needs attention, and where the files are."""

from collections.abc import Iterable
from pathlib import Path

from resi.collection.jobs.complaints import complaint
from resi.files import paths
from resi.messages.notes import Group, Note

_MOST_RESULTS = 12
_MOST_TO_ATTEND = 6


def findings_text(
    results: list[str], cautions: list[tuple[str, Note | None]], warnings: list[Group]
) -> str:
    """The main results of a run and what needs attention, for the terminal.

    `cautions` are the report's, each with the note that it quotes. A report gives no advice and
    only the warnings of its focal effects, so the advice and the other `warnings` are added here.
    """
    attention, quoted_notes = [text for text, _ in cautions], [note for _, note in cautions]
    others = []
    for group in warnings:
        if group.note in quoted_notes:
            place = quoted_notes.index(group.note)
            attention[place] = f"{attention[place]} {group.note.advice}".strip()
        else:
            others.append(complaint(group))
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
