"""Write docs/reference/flags.md from the registry of flags: `python docs/make_flags_page.py`."""

from pathlib import Path

from resi.messages.flags import FLAGS, rank

PAGE = Path(__file__).parent / "reference" / "flags.md"
INTRODUCTION = """\
# Warnings and their flags

<!-- Written by docs/make_flags_page.py from resi/messages/flags.py. Edit those, not this page. -->

A warning means that the analysis ran, but that its result needs care. The column `message` of
`status.csv` says what was found in your data, and often gives a setting to paste into the config.
Warnings also appear in the report, and in Python as a `resi.ResiWarning`.

Each warning has a flag, which is a short name for its cause. The column `flags` of `effects.csv`
shows the flags that the model raised for each effect. It does not show those about the data file.
Warnings about a pooled estimate are in `meta/notes.csv` and under its forest plot.

A **serious** warning can change a conclusion, so look into it before you report the result. A
**minor** one mostly concerns the interval of a single study. A **harmless** one leaves every
estimate and interval as good as it was.

[Checks on the data](data-checks.md), [Models](models.md) and
[Counts, surveys and imputations](samples.md) explain the checks in more detail, and
[False alarms](../methods/false-alarms.md) says how often they warn of sound data.

| flag | severity | what it means | what to do |
|---|---|---|---|
"""


def page_text() -> str:
    """The whole page, with the most serious flags first."""
    rows = []
    for name in sorted(FLAGS, key=rank):
        flag = FLAGS[name]
        meaning = f"**{flag.title}.** {flag.meaning}"
        cells = [f"`{name}`", flag.severity.name.lower(), meaning, flag.advice]
        rows.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n")
    return INTRODUCTION + "".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8")
