"""The forest plots of pools, with a row for each study, subgroup or pool, and their counts."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from resi.design.formula import parse_formula
from resi.messages import flags
from resi.meta.moderators import Moderation, values_of
from resi.meta.pools import Pool
from resi.meta.random_effects import Mean
from resi.meta.study_effects import StudyEffect, compared_levels, is_clustered, level_counts
from resi.models.family_table import FAMILIES
from resi.report.content import wording
from resi.report.content.wording import Headline, Labels, familiar_measure, studies_in
from resi.report.drawing.axis import Axis
from resi.report.drawing.forest_plot import HEADING, Forest, Mark, Row
from resi.report.drawing.scene import one_line
from resi.results.display import level_text, p_text
from resi.tables.levels import level_label, sort_levels

_NAMED_EXTREMES = 3
_LARGEST_SHARED = 2.0
_LONGEST_HEAD = 24

Count = tuple[int | None, int]  # events if known, and rows
Cells = Callable[[list[StudyEffect]], tuple[str, ...]]


def shared_axis(pools: Iterable[Pool], with_studies: bool = True) -> Axis:
    """Make one axis for several pools. An outlying pool runs off it, to keep the rest readable."""
    pools = [pool for pool in pools if not wording.prevalence(pool)]
    pools = [pool for pool in pools if not _is_outlying(pool)] or pools
    intervals = [Headline.of(pool).interval for pool in pools]
    if with_studies:
        intervals += [entry.shown for pool in pools for entry in pool.all_entries]
    else:
        predictions = map(wording.prediction, pools)
        intervals += [(math.nan, *prediction) for prediction in predictions if prediction]
    return Axis.around(intervals, any(pool.signed for pool in pools))


def _is_outlying(pool: Pool) -> bool:
    return abs(Headline.of(pool).estimate) > _LARGEST_SHARED


def _axis_for(pool: Pool, shared: Axis) -> Axis:
    if wording.is_share(pool):
        highest = max(entry.shown[2] for entry in pool.entries) if pool.k else 1.0
        return Axis(0.0, 1.05 * max(highest, Headline.of(pool).high), "Share", is_share=True)
    return shared_axis([pool]) if _is_outlying(pool) else shared


def _numbers_head(name: str, pools: list[Pool]) -> str:
    levels = {level_text(pool.level) for pool in pools}
    return f"{name} ({levels.pop()} CI)" if len(levels) == 1 else f"{name} (CI)"


def interval_in_units(pool: Pool, interval: tuple[float, float, float]) -> str:
    """Write an estimate with its interval in brackets, in the units of a pool."""
    return wording.bracketed(wording.in_pool_units(pool, interval))


class _StudyRows:
    """Makes the rows of one pool's forest plots."""

    def __init__(
        self, pool: Pool, labels: Labels, links: dict[str, str], has_studies: bool = True
    ) -> None:
        self.pool, self._labels, self._links = pool, labels, links
        entries = pool.lead_entries
        self.weights = dict(zip(entries, pool.lead_weights if entries else (), strict=True))
        self._largest = max(self.weights.values(), default=1.0)
        # The values really pooled are shown where they differ from those that the studies report.
        is_adjusted = pool.k > 1 and not wording.is_one_stage(pool) and not wording.is_share(pool)
        values = map(wording.number, pool.pooled.yi) if is_adjusted and has_studies else ()
        self._as_pooled = dict(zip(pool.entries, values, strict=False))
        if all(text == wording.number(e.shown[0]) for e, text in self._as_pooled.items()):
            self._as_pooled = {}
        self._size_heads, self._sizes = group_sizes(pool, labels)
        self.measure = measure = familiar_measure(pool)
        self._familiar = {
            (e.study, e.published): interval_in_units(measure, e.shown)
            for e in (measure.entries if measure else ())
            if measure
        }

    def heads(self) -> Row:
        pool, measure = self.pool, self.measure
        after = self._after("Weight", "As pooled")
        other_name = "Share" if wording.is_share(pool) else "Difference"
        name = _numbers_head(pool.name if pool.is_resi else other_name, [pool])
        familiar = wording.capitalised(measure.name) if measure else ""
        return Row("Study", Mark(""), self._size_heads, name, after, familiar=familiar)

    def _after(self, weight: str, as_pooled: str = "") -> tuple[str, ...]:
        return (as_pooled, weight) if self._as_pooled else (weight,)

    def study(self, entry: StudyEffect) -> Row:
        weight = self.weights.get(entry, math.nan)
        if math.isnan(weight):
            shape, size, share = "excluded", 0.3, "left out"
        else:
            shape = "published" if entry.published else "study"
            size = (weight / self._largest) ** 0.5
            share = "<0.1%" if weight < 0.05 else wording.percent(weight, 1)
        label = self._labels.study(entry.study, entry.published)
        return Row(
            f"{label} *" if _is_flagged(entry) else label,
            Mark(shape, entry.shown, size),
            self._sizes([entry]),
            interval_in_units(self.pool, entry.shown) or "no estimate",
            self._after(share, self._as_pooled.get(entry, "")),
            link="" if entry.published else self._links.get(entry.study, ""),
            familiar=self._familiar.get((entry.study, entry.published), ""),
        )

    def crowd(self, entries: list[StudyEffect]) -> Row:
        detail = "in order of their estimates"
        if published := sum(entry.published for entry in entries):
            detail += f"; {published:,} published"
        ends = (entry.shown for entry in (entries[0], entries[-1]))
        return Row(
            f"{len(entries):,} more studies",
            Mark("crowd", crowd=tuple(entry.shown for entry in entries)),
            self._sizes(entries),
            " to ".join(wording.in_pool_units(self.pool, end)[0] for end in ends),
            self._after(wording.percent(sum(map(self.weights.__getitem__, entries)), 1)),
            detail=detail,
        )

    def without_estimates(self, entries: list[StudyEffect]) -> Row:
        """Put in one row the studies of a one-stage fit that have no estimate by themselves."""
        weight = wording.percent(sum(map(self.weights.__getitem__, entries)), 1)
        label, sizes = f"{len(entries):,} more", self._sizes(entries)
        return Row(label, Mark(""), sizes, "no estimate", self._after(weight))

    def mean(
        self, label: str, shape: str, mean: Mean, familiar: Mean | None, entries: list[StudyEffect]
    ) -> Row:
        shown, measure = self.pool.shown(mean), self.measure
        beside = ""
        if measure and familiar:
            beside = interval_in_units(measure, measure.shown(familiar))
        weight = wording.percent(sum(self.weights[e] for e in entries)) if entries else ""
        numbers, after = interval_in_units(self.pool, shown), self._after(weight)
        return Row(label, Mark(shape, shown), self._sizes(entries), numbers, after, familiar=beside)

    def totals(self) -> list[Row]:
        """Make the rows of the lead, the prediction interval and the means to compare with."""
        pool, measure = self.pool, self.measure
        if studies_in(pool) < 2:
            return []
        lead, beside = pool.lead, measure.lead.mean if measure else None
        name = wording.METHODS[lead.method][0]
        rows = [self.mean(name, "random", lead.mean, beside, pool.lead_entries)]
        if prediction := wording.prediction(pool):
            _, low, high = wording.in_pool_units(pool, (pool.shown(lead.mean)[0], *prediction))
            mark, text = Mark("", prediction=prediction), f"({low}, {high})"
            rows.append(Row("Prediction interval", mark, self._sizes([]), text, self._after("")))
        # One stage leads where the usual means are biased, and a robust mean is the usual one.
        if lead.method == "one_stage":
            return rows
        repeated = "multilevel" if pool.pooled.multilevel else "random"
        shown = (lead.method, repeated) if lead.method == "robust" else (lead.method,)
        familiar = measure.means if measure else {}
        return rows + [
            self.mean(wording.METHODS[method][0], "common", mean, familiar.get(method), [])
            for method, mean in pool.means.items()
            if method not in shown
        ]

    def footnote(self, named: list[StudyEffect]) -> str:
        pool, notes = self.pool, []
        if pool.k > 1:
            notes.append(_heterogeneity(pool))
        if self._as_pooled and not pool.signed:
            notes.append("“As pooled” is the untruncated RESI², whose mean is shown as its root.")
        elif self._as_pooled:
            notes.append("“As pooled” is the estimate less its small-sample bias.")
        if any(math.isnan(entry.yi) for entry in pool.lead_entries):
            notes.append("A study with too few events for an estimate still counts in the fit.")
        if any(map(_is_flagged, named)):
            notes.append("* The study’s estimate carries a warning.")
        return " ".join(notes)


def study_forest(
    pool: Pool, axis: Axis, labels: Labels, links: dict[str, str], most: int, order: str = ""
) -> Forest:
    """Make a forest plot with a row per study. Beyond `most` studies, only extremes are named."""
    pool = wording.prevalence(pool) or pool
    make, count = _StudyRows(pool, labels, links), studies_in(pool)
    estimated = [entry for entry in pool.lead_entries if not math.isnan(entry.shown[0])]
    if count > most and len(estimated) > 2 * _NAMED_EXTREMES + 1:
        entries = sorted(estimated, key=lambda entry: entry.shown[0])
        low, high = entries[:_NAMED_EXTREMES], entries[-_NAMED_EXTREMES:]
        middle = make.crowd(entries[_NAMED_EXTREMES:-_NAMED_EXTREMES])
        rows = [*map(make.study, low), middle, *map(make.study, high)]
        if others := [entry for entry in pool.lead_entries if math.isnan(entry.shown[0])]:
            rows.append(make.without_estimates(others))
        named = low + high
    else:
        rows, named = [], pool.lead_entries
        for title, entries in _in_order(named, order, labels):
            if title:
                rows.append(heading_row(title))
            rows += map(make.study, entries)
    left_out = [entry for entry in pool.all_entries if entry not in make.weights]
    left_out = left_out[: max(most - count, 0)]
    if left_out and any(row.mark.shape == HEADING for row in rows):
        rows.append(heading_row("Left out"))
    rows += map(make.study, left_out)
    footnote = make.footnote(named + left_out)
    studies = wording.studies(len(pool.all_entries))
    description = f"Forest plot of {labels.effect(pool) or pool.name} in {studies}"
    if headline := interval_in_units(pool, Headline.of(pool).interval):
        description += f": {pool.name} {headline}"
    return Forest(description, _axis_for(pool, axis), make.heads(), rows, make.totals(), footnote)


def heading_row(title: str) -> Row:
    return Row(title, Mark(HEADING), (), "", ())


def _in_order(
    entries: list[StudyEffect], order: str, labels: Labels
) -> list[tuple[str, list[StudyEffect]]]:
    """Sort the studies as `sort_forests` asks, into runs that have a heading if subgroups."""
    if order == "effect":
        return [("", sorted(entries, key=lambda entry: (math.isnan(entry.yi), entry.shown[0])))]
    if order == "n":
        return [("", sorted(entries, key=lambda entry: -entry.n))]
    values = {entry: values_of(entry).get(order) for entry in entries if order}
    if not any(isinstance(value, str) for value in values.values()):
        numbers = {e: value for e, value in values.items() if isinstance(value, int | float)}
        return [("", sorted(entries, key=lambda entry: numbers.get(entry, math.inf)))]
    levels = {e: "not given" if v is None else level_label(v) for e, v in values.items()}
    return [
        (f"{labels(order)}: {labels(level)}", [e for e in entries if levels[e] == level])
        for level in sort_levels(set(levels.values()))
    ]


def _is_flagged(entry: StudyEffect) -> bool:
    """Tell whether a study's estimate, or the data behind it, has a warning that matters."""
    if entry.effect is None or entry.result is None or math.isnan(entry.yi):
        return False
    notes = set(entry.analysis.warnings if entry.analysis else ()) - set(entry.result.notes)
    has_serious_note = any(note.is_serious for note in notes)
    return has_serious_note or bool(set(entry.effect.flags) - flags.HARMLESS)


def _heterogeneity(pool: Pool) -> str:
    mean, tau2 = pool.pooled.usual, wording.significant
    among = f" of the {pool.k:,} studies with a sound estimate" if studies_in(pool) > pool.k else ""
    text = f"Heterogeneity{among}: I² = {wording.percent(mean.i2)}"
    if (measure := familiar_measure(pool)) and measure.k > 1:
        name = wording.with_article(measure, measure.name)
        text += f" ({wording.percent(measure.pooled.usual.i2)} for {name})"
    text += f", τ² = {tau2(mean.tau2)}"
    if pool.pooled.multilevel:
        text += f" ({tau2(mean.tau2_between)} of it between groups of related studies)"
    else:
        low, high = map(tau2, pool.pooled.tau2_interval)
        text += f" ({level_text(pool.level)} CI {low} to {high})"
    return f"{text}, Q({pool.k - 1}) = {mean.q:.2f}, {wording.plain_p(mean.q_p)}."


def pooled_row(
    pool: Pool,
    label: str,
    detail: str,
    link: str = "",
    adjusted_p: bool = False,
    with_size: bool = False,
) -> Row:
    """Put a pool in one row: its studies, estimate, familiar measure, I² and any adjusted p.

    `with_size`, the row has its number of people in the place of I².
    """
    shares = wording.prevalence(pool)
    headline, reported = Headline() if shares else Headline.of(pool), shares or pool
    has_published = any(entry.published for entry in reported.lead_entries)
    if studies_in(reported) > 1:
        prediction = None if shares or with_size else wording.prediction(pool)
        mark = Mark("random", headline.interval, prediction=prediction)
    else:
        mark = Mark("published" if has_published else "study", headline.interval)
    count = f"{studies_in(reported) or int(bool(headline.text)):,}"
    before: tuple[str, ...] = (f"{count} †" if has_published else count,)
    after: tuple[str, ...] = (wording.percent(reported.pooled.usual.i2) if reported.k > 1 else "",)
    if with_size:
        before, after = (*before, f"{sum(entry.n for entry in reported.lead_entries):,}"), ()
    if adjusted_p:
        after += (p_text(headline.p_adjusted),)
    return Row(label, mark, before, headline.text, after, detail, link, familiar_text(pool))


def _measure_lacks_studies(pool: Pool) -> bool:
    measure = familiar_measure(pool)
    return measure is not None and studies_in(measure) < studies_in(pool)


def familiar_text(pool: Pool) -> str:
    """Write a pool's effect in familiar units, as in "odds ratio: 1.20 (0.90, 1.61)"."""
    if (measure := familiar_measure(pool)) is None:
        return ""
    fewer = " ‡" if _measure_lacks_studies(pool) else ""
    return f"{measure.name}{fewer}: {interval_in_units(measure, Headline.of(measure).interval)}"


def pooled_forest(
    description: str,
    label: str,
    pools: list[Pool],
    rows: list[Row],
    axis: Axis,
    with_sizes: bool = False,
) -> Forest:
    """Make a forest plot from the rows that `pooled_row` has made of these pools."""
    width = max((len(row.after) for row in rows), default=1)
    familiar = "In familiar units" if any(row.familiar for row in rows) else ""
    name, after = _numbers_head(axis.name, pools), ("I²", "adj. p")[:width]
    before = ("Studies", "n") if with_sizes else ("Studies",)
    heads = Row(label, Mark(""), before, name, after, familiar=familiar)
    if all(pool.k < 2 for pool in pools):  # There is no I² to show.
        heads = replace(heads, after=heads.after[1:])
        rows = [replace(row, after=row.after[1:]) for row in rows]
    notes = []
    if any(entry.published for pool in pools for entry in pool.lead_entries):
        notes.append("† Includes studies converted from published statistics.")
    if any(map(_measure_lacks_studies, pools)):
        notes.append("‡ From only some of the studies.")
    return Forest(description, axis, heads, rows, [], " ".join(notes))


def subgroup_forest(
    pool: Pool,
    moderation: Moderation,
    familiar: Moderation | None,
    axis: Axis,
    labels: Labels,
    most: int,
) -> Forest:
    """Make a forest plot of each subgroup's mean, with the studies if there are at most `most`."""
    make = _StudyRows(pool, labels, {}, has_studies=moderation.k <= most)
    name, rows = labels(moderation.name), []
    (values,) = moderation.values.values()
    levels = dict(zip(moderation.used, map(level_label, values), strict=True))
    for level, part in moderation.subgroups.items():
        entries = [pool.entries[index] for index, value in levels.items() if value == level]
        other = familiar.subgroups.get(level) if familiar else None
        label = f"{labels(level)} ({wording.studies(part.k)})"
        if moderation.k <= most:
            rows += [heading_row(f"{name}: {labels(level)}"), *map(make.study, entries)]
            label = f"Subgroup (I² = {wording.percent(part.usual.i2)})"
        if part.k > 1 or moderation.k > most:
            rows.append(
                make.mean(label, "random", part.usual, other.usual if other else None, entries)
            )
    p_value = wording.plain_p(moderation.fits[moderation.method].moderators_p)
    heads = replace(
        make.heads(), label="Study" if moderation.k <= most else wording.capitalised(name)
    )
    footnote = f"Each subgroup is pooled on its own. Test for a difference between them: {p_value}."
    return Forest(
        f"The pooled {pool.name} by {name}", _axis_for(pool, axis), heads, rows, [], footnote
    )


def group_sizes(pool: Pool, labels: Labels) -> tuple[tuple[str, ...], Cells]:
    """Return the headings of a forest plot's counts, and a function that fills their cells.

    The function adds up the group sizes and events of the studies that it is given. A study that
    gives only its whole size shows that in the last cell.
    """
    result, effect = pool.example
    levels = compared_levels(result, effect) if result and effect else None
    factor = effect.variables[0] if effect and levels else ""
    counts = {entry: _by_group(entry, factor, levels) for entry in pool.all_entries if levels}
    events = {entry: _events(entry) for entry in pool.all_entries}
    by_group = any(groups and groups[0][0] is not None for groups in counts.values())
    has_total = not by_group and any(value is not None for value in events.values())
    names = (labels.level(factor, level).replace(" = ", "=") for level in levels or ())
    heads = [one_line(name, _LONGEST_HEAD) for name in names]
    heads = [f"{head} ({'events' if by_group else 'n'})" for head in heads]
    heads = heads or ["Clusters" if result and is_clustered(result) else "n"]

    def cells(entries: list[StudyEffect]) -> tuple[str, ...]:
        if not entries:
            return ("",) * (len(heads) + 1 if has_total else len(heads))
        known = [groups for entry in entries if (groups := counts.get(entry))]
        if len(known) == len(entries):
            texts = [_fraction(list(group)) for group in zip(*known, strict=True)]
        else:
            texts = [""] * (len(heads) - 1) + [f"{sum(entry.n for entry in entries):,}"]
            if levels:
                texts[-1] += " in all"
        total = [count for entry in entries if (count := events[entry]) is not None]
        if has_total:
            texts.append(f"{sum(total):,}" if len(total) == len(entries) else "")
        return tuple(texts)

    return ((*heads, "Events") if has_total else tuple(heads)), cells


def _fraction(counts: list[Count]) -> str:
    events = [count for count, _ in counts if count is not None]
    rows = f"{sum(n for _, n in counts):,}"
    return f"{sum(events):,}/{rows}" if len(events) == len(counts) else rows


def _by_group(entry: StudyEffect, factor: str, levels: tuple[str, str]) -> list[Count]:
    """Count a study's events and rows in each of two compared levels, if it tells them."""
    if entry.row and "n2" in (given := entry.row.numbers):
        events = [given.get(f"events{group}") for group in "12"]
        sizes = [int(given[f"n{group}"]) for group in "12"]
        return [(None if e is None else int(e), n) for e, n in zip(events, sizes, strict=True)]
    if entry.result is None or entry.analysis is None:
        return []
    rows, (name, event) = level_counts(entry.result, factor), _event(entry)
    events_by_level = {
        row.group: row.n if row.level else row.n * (row.mean - float(event) + 1)
        for row in entry.analysis.descriptives
        if row.variable == name
        and (row.level or event.isdigit())
        and row.level in ("", event)
        and entry.analysis.group_by == factor
    }
    if not all(level in rows for level in levels):
        return []
    is_known = all(events_by_level.get(level, -1) >= 0 for level in levels)
    return [(round(events_by_level[level]) if is_known else None, rows[level]) for level in levels]


def _event(entry: StudyEffect) -> tuple[str, str]:
    """Return the variable and level that count a study's events, or blanks if it has no events."""
    result = entry.result
    if result is None or FAMILIES[result.options.family].outcome not in ("binary", "survival"):
        return "", ""
    names = [summary.name for summary in result.sample if summary.is_outcome]
    if (
        not names
        or parse_formula(result.formula).response_form == "cbind"
        or len(levels := level_counts(result, names[-1])) != 2
    ):
        return "", ""
    return names[-1], result.event if result.event in levels else list(levels)[1]


def _events(entry: StudyEffect) -> int | None:
    name, level = _event(entry)
    return (
        level_counts(entry.result, name)[level] if name and entry.result and entry.effect else None
    )


def with_standardised(forest: Forest, pools: Sequence[Pool | None]) -> Forest:
    """Add a column for each measure such as Hedges' g that some of the rows' `pools` have."""
    texts = [standardised_texts(pool) if pool else {} for pool in pools]
    if not (names := list(dict.fromkeys(name for of_pool in texts for name in of_pool))):
        return forest
    rows = [
        replace(row, after=(*(of_pool.get(name, "") for name in names), *row.after))
        for row, of_pool in zip(forest.rows, texts, strict=True)
    ]
    heads = replace(forest.heads, after=(*names, *forest.heads.after))
    return replace(forest, heads=heads, rows=rows)


def standardised_texts(pool: Pool) -> dict[str, str]:
    """Write by name each of a pool's measures but the one that stands as its familiar unit."""
    measures = [measure for measure in pool.measures if measure.lead_entries]
    return {measure.name: Headline.of(measure).text for measure in measures[1:]}
