"""A result as people read it, laid out like Table 2 of Kang et al."""

import math
from collections import Counter
from html import escape
from itertools import groupby

from resi.models.family_table import CROSS_SECTIONAL
from resi.results.result_data import Effect, ResultData

_SECTIONS = {"coefficient": "Coefficients", "contrast": "Contrasts"}


def fixed(value: float, digits: int = 2) -> str:
    """A number as text with fixed decimals and no sign on a zero. NaN gives an empty text."""
    return "" if math.isnan(value) else f"{value:z.{digits}f}"


def estimate_text(value: float) -> str:
    """A coefficient as text with three significant digits, since it can be in any unit."""
    if not math.isfinite(value) or value == 0:
        return fixed(value)
    if not 1e-4 <= abs(value) < 1e7:
        return f"{value:.2e}"
    return fixed(value, max(0, 2 - math.floor(math.log10(abs(value)))))


def p_text(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)


def interval_text(low: float, high: float) -> str:
    return "" if math.isnan(low) else f"({fixed(low)}, {fixed(high)})"


def level_text(level: float) -> str:
    return f"{100 * level:.6g}%"


def header(result: ResultData) -> list[str]:
    error = "s.e." if result.covariance in ("parametric", "known") else "robust s.e."
    interval = f"{level_text(result.options.level)} CI"
    return ["", "estimate", error, "chi-squared", "df", "p-value", "RESI", interval]


def cells(effect: Effect) -> list[str]:
    return [
        effect.term,
        estimate_text(effect.estimate),
        estimate_text(effect.std_error),
        fixed(effect.statistic),
        str(effect.df),
        p_text(effect.shown_p),
        fixed(effect.resi),
        interval_text(effect.ci_low, effect.ci_high),
    ]


def sections(result: ResultData) -> list[tuple[str, list[Effect]]]:
    """A result's effects under their headings, in the order of its table."""

    def heading(effect: Effect) -> str:
        title = _SECTIONS.get(effect.kind, "Terms")
        return f"{title}, {effect.component.replace('_', '-')}" if effect.component else title

    return [(title, list(effects)) for title, effects in groupby(result.effects, heading)]


def _title(result: ResultData) -> str:
    return f"Analysis of effect sizes: {result.formula} ({result.model})"


def reference_levels(result: ResultData) -> dict[str, str]:
    return {
        summary.name: next(iter(summary.counts))
        for summary in result.sample
        if len(summary.counts) > 1 and not summary.is_outcome
    }


def component_notes(result: ResultData) -> list[str]:
    note = (
        "Cross-sectional effect sizes, standard errors and chi-squared statistics are those of a "
        "study with one row per cluster. Their p-values and intervals use all rows."
    )
    notes = [note] if any(effect.component == CROSS_SECTIONAL for effect in result.effects) else []
    if result.item_names:
        notes.append(
            f"Intervals and p-values allow for a sample of {len(result.item_names):,} items "
            f"({result.options.items})."
        )
    return notes


def interval_methods(result: ResultData) -> str:
    """Name the interval method of most of a result's effects, and any effects that use another."""
    counts = Counter(effect.interval for effect in result.effects if not math.isnan(effect.ci_low))
    if len(counts) < 2:
        return next(iter(counts), result.options.interval)
    (usual, _), (other, _) = counts.most_common()
    names = dict.fromkeys(
        f"{effect.term} ({effect.component.replace('_', '-')})" if effect.component else effect.term
        for effect in result.effects
        if effect.interval == other and not math.isnan(effect.ci_low)
    )
    return f"{usual} ({other} for {', '.join(names)})"


def p_value_notes(result: ResultData) -> list[str]:
    note = (
        "The p-values are from small-sample t and F tests, and not from the chi-squared statistic."
    )
    return [note] if any(not math.isnan(effect.f_df) for effect in result.effects) else []


def _footnotes(result: ResultData) -> list[str]:
    options, dropped = result.options, result.rows_read - result.rows_used
    rows = f"{result.rows_used:,} rows used"
    if dropped:
        rows += f", {dropped:,} dropped"
    if result.n != result.rows_used:
        rows += f", in {result.n:,} clusters"
    covariance = result.covariance
    method = f"Covariance: {covariance.upper() if covariance[-1].isdigit() else covariance}."
    method += f" Type {'I' * options.anova_type} tests. Interval: {interval_methods(result)}"
    if options.bootstraps:
        method += f", {result.replicates_used:,} {options.resampling} replicates"
    lines = [f"{rows}. {method}.", *p_value_notes(result), *component_notes(result)]
    if references := [f"{name} = {level}" for name, level in reference_levels(result).items()]:
        lines.append(f"Reference levels: {', '.join(references)}.")
    if result.event is not None:
        lines.append(f"Event: {result.outcome} = {result.event}.")
    if options.beta0:
        nulls = ", ".join(f"{name} = {value:g}" for name, value in options.beta0.items())
        lines.append(f"Tests and effect sizes are measured from {nulls}.")
    return lines + [f"Warning: {note}" for note in result.notes]


def _residual_row(result: ResultData) -> list[str]:
    return ["Residual", "", "", "", str(result.residual_df), "", "", ""]


def as_text(result: ResultData) -> str:
    rows = [header(result)]
    for title, effects in sections(result):
        rows += [[title], *(["  " + row[0], *row[1:]] for row in map(cells, effects))]
    rows.append(_residual_row(result))
    widths = [max(len(row[j]) for row in rows if j < len(row)) for j in range(len(rows[0]))]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]
    rule = "-" * len(lines[0])
    return "\n".join([_title(result), rule, lines[0], rule, *lines[1:], rule, *_footnotes(result)])


def as_html(result: ResultData) -> str:
    def row(texts: list[str], tag: str = "td") -> str:
        first = f'<{tag} style="text-align: left">{escape(texts[0])}</{tag}>'
        return f"<tr>{first}{''.join(f'<{tag}>{escape(text)}</{tag}>' for text in texts[1:])}</tr>"

    body = []
    for title, effects in sections(result):
        body += [row([title], "th"), *(row(cells(effect)) for effect in effects)]
    return (
        f"<table><caption>{escape(_title(result))}</caption>"
        f"<thead>{row(header(result), 'th')}</thead>"
        f"<tbody>{''.join(body)}{row(_residual_row(result))}</tbody></table>"
        + "".join(f"<p>{escape(line)}</p>" for line in _footnotes(result))
    )
