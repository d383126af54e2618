"""What a report says of failures and warnings, grouped by cause.

The appendix has a table of them all. The first page has the failures, and a caution for whatever
could change a conclusion. Those about a covariate or a tiny study follow later in the report.
Advice on mending them is left to the terminal.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

from resi.expression.nodes import quote_name
from resi.messages import flags
from resi.messages.notes import Group, Note, Occurrence, grouped
from resi.meta.cautions import (
    bias_cautions,
    design_cautions,
    holding,
    lead_cautions,
    pool_cautions,
    relation_notes,
)
from resi.meta.influence import deciding, outlying
from resi.meta.pools import LeftOut, Pool
from resi.meta.published_effects import shared_arm_notes
from resi.meta.study_effects import CODING_DIFFERS, formula_columns, predictors_of
from resi.report.content import wording
from resi.report.content.context import Context
from resi.report.content.focus import lost_predictors
from resi.report.content.wording import Headline
from resi.report.drawing.page_table import Cell, PageTable
from resi.results.collection_record import AnalysisRecord

_ROOM_FOR_NAMES = 60  # letters
_MOST_AT_THE_TOP = 4
_MOST_WITH_AN_EXAMPLE = 6
_FEW_STUDIES = 3
_FEWEST_ON_FIRST_PAGE, _HALF_A_LINE = 2, 60  # cautions, and letters
_MOST_WEIGHT = 50  # percent
_TINY_SHARE, _TINY_SIZE = 0.05, 0.33  # of all people together, and of a study of the mean size


def warnings_of(analysis: AnalysisRecord) -> list[Note]:
    """List an analysis's warnings, the most serious first.

    Where a column holds a code for missing values, the mere symptoms of that code are left out.
    """
    notes = analysis.warnings or (analysis.result.notes if analysis.result else ())
    coded = {note.column for note in notes if note.flag == "missing_code"}
    causes = (n for n in notes if n.flag not in flags.SYMPTOMS_OF_CODES or n.column not in coded)
    return sorted(causes, key=lambda note: flags.rank(note.flag))


def _where(context: Context, occurrences: Iterable[Occurrence]) -> str:
    """Name the models and outcomes in which a failure or warning occurred."""
    names = dict.fromkeys(
        context.analysis_name(place.model, place.outcome) for place in occurrences
    )
    everything = set(map(context.labels.heading, context.collection.models))
    return "all models" if len(names) > 1 and set(names) == everything else wording.listed(names, 3)


def failure_groups(context: Context) -> list[tuple[list[str], str, str]]:
    """List the failures as (studies, models, cause), with studies that fail alike in one row."""
    alike: dict[Hashable, list[Occurrence]] = defaultdict(list)
    for study in context.collection.studies:
        failures = (
            Occurrence(Note.of_error(a.message), study.name, a.model, a.outcome, study.source)
            for a in study.analyses
            if a.status == "failed"
        )
        for group in grouped(failures):
            alike[_where(context, group.occurrences), group.cause] += group.occurrences
    rows = []
    for group in (Group(cause, occurrences) for cause, occurrences in alike.items()):
        text = f"For example: {group.note.message}" if group.varies else group.note.message
        studies = list(map(context.labels, group.studies))
        rows.append((studies, _where(context, group.occurrences), text))
    return rows


def by_cause(warnings: Iterable[tuple[AnalysisRecord, Note]]) -> list[Group]:
    """Group the warnings of analyses by their cause, with the most serious first."""
    return grouped(Occurrence(note, a.study, a.model, a.outcome) for a, note in warnings)


def title_of(context: Context, group: Group) -> str:
    """Name the cause of a group of warnings in a few words, with the columns concerned."""
    title, columns = flags.flag_named(group.note.flag).title, map(context.labels, group.columns)
    return f"{title} ({wording.listed(columns, 3)})" if group.columns else title


def example_of(context: Context, group: Group) -> str:
    """Quote the first message of a group of warnings, and name its study if the others differ."""
    if group.varies:
        return f"For example, in {context.labels(group.studies[0])}: {group.note.message}"
    return group.note.message


def comparison_warnings(context: Context, pool: Pool) -> list[str]:
    """List each warning about a comparison of two effects once, with the studies concerned."""
    pooled, studies = {entry.study for entry in pool.entries}, defaultdict(list)
    for study in (study for study in context.collection.studies if study.name in pooled):
        studies[study.differences[pool.key.model].message].append(context.labels(study.name))
    return [f"{wording.listed(names, 3)}: {text}" for text, names in studies.items() if text]


def _first_studies(context: Context, group: Group) -> str:
    """Name the first few studies of a group of warnings, and fewer if their names are long."""
    studies = list(map(context.labels, group.studies))
    return wording.listed(studies, min(max(_ROOM_FOR_NAMES // max(map(len, studies)), 1), 4))


def message_table(context: Context) -> PageTable | None:
    """Tabulate every failure, every cause of a warning and every remark on how a file was read."""
    fitted = [*(a for a in context.analyses if a.result), *context.warned_unseen]
    warned = ((analysis, note) for analysis in fitted for note in warnings_of(analysis))
    remarks = (
        Occurrence(Note("", text), study.name)
        for study in context.collection.studies
        for text in study.notes
    )
    rows: list = [
        [Cell("failed", "failed"), wording.listed(names), where, message]
        for names, where, message in failure_groups(context)
    ]
    for group in by_cause(warned):
        kind = Cell("warning", "warning") if group.note.is_serious else "minor"
        text = Cell(title_of(context, group), detail=example_of(context, group))
        rows.append(
            [kind, _first_studies(context, group), _where(context, group.occurrences), text]
        )
    for group in grouped(remarks, ignoring=r"\d[\d,]*"):
        rows.append(["note", _first_studies(context, group), "", example_of(context, group)])
    most = context.limits.messages
    footnote = "A warning can change a conclusion; a minor one bears at most on a study’s own "
    footnote += "interval. Each study’s page has its messages, and results/status.csv has all."
    if len(rows) > most:
        footnote += f" {len(rows) - most:,} more stand only there."
    heads: list = ["Kind", "Study", "Model", "Message"]
    title = "Failures, warnings and notes"
    table = PageTable(title, heads, rows[:most], words=4, style="messages", footnote=footnote)
    return table if rows else None


def lost_effect_lines(context: Context) -> list[str]:
    """Name each focal effect that no study could estimate, which is said before all else."""
    labels = context.labels
    return [
        f"The effect of {labels(name)} could not be estimated in the model “{labels(model)}”, "
        f"because {reason}."
        for model, lost in lost_predictors(context.synthesis, context.settings).items()
        for name, reason in lost.items()
    ]


def failure_lines(context: Context) -> tuple[str, list[str]]:
    """Return a heading that counts the failed analyses, and a line for each of the first causes."""
    failed = sum(analysis.status == "failed" for analysis in context.analyses)
    if not failed:
        return "", []
    groups = failure_groups(context)
    lines = [
        f"{wording.listed(names, 3)} ({where}): {message}"
        for names, where, message in groups[:_MOST_AT_THE_TOP]
    ]
    if len(groups) > len(lines):
        lines.append("The others are listed in results/status.csv.")
    verb = "is" if failed == 1 else "are"
    total = wording.counted(sum(context.analysis_counts.values()), "analysis", "analyses")
    return f"{failed:,} of {total} failed and {verb} missing from the results.", lines


class Caution(NamedTuple):
    """A line of warning under the report's main results."""

    text: str
    quoted: Note | None = None  # the warning whose message it gives, if it gives one
    is_aside: bool = False  # it concerns only covariates or tiny studies, and stays off page 1


def cautions(context: Context) -> list[Caution]:
    """List the cautions under the main results, with the most serious first."""
    about_pools = [
        *context.synthesis.split_outcomes,
        *_bias_lines(context),
        *_withheld_lines(context),
        *_influence_lines(context),
        *_curve_lines(context),
        *_published_lines(context),
        *_interval_lines(context),
        *_few_studies_lines(context),
        *_pooling_lines(context),
    ]
    unpooled = map(Caution, _unpooled_lines(context))
    items = (Caution(note.message) for note in context.synthesis.item_notes)
    return [
        *unpooled,
        *items,
        *_warning_lines(context),
        *map(Caution, about_pools),
        *_left_out_lines(context),
    ]


def caution_lines(context: Context, room: float = math.inf) -> tuple[list[str], list[str]]:
    """Return the cautions of the first page, and the further ones that follow later.

    The first page has `room` for so many letters, but always takes its most serious cautions.
    """
    first, further = list[str](), list[str]()
    for caution in cautions(context):
        if not caution.is_aside:
            room -= len(caution.text) + _HALF_A_LINE
        fits = room >= 0 or len(first) < _FEWEST_ON_FIRST_PAGE
        (first if fits and not caution.is_aside else further).append(caution.text)
    return first, further


def _unpooled_lines(context: Context) -> list[str]:
    models = defaultdict(list)
    for model, reason in context.synthesis.unpooled.items():
        if len(context.collection.studies) > 1 or not context.by_model[model]:
            models[reason].append(context.labels(model))
    return [
        f"Nothing is pooled for {wording.listed(names)}, because {reason}."
        for reason, names in models.items()
    ]


def _warning_lines(context: Context) -> list[Caution]:
    """Write a caution for each cause of a warning about the focal analyses.

    A minor warning counts only where a single study's interval is the reported result.
    """
    focal: dict[int, tuple[AnalysisRecord, set[str], bool]] = {}
    for pool in (pool for focus in context.focus for pool in focus.pools):
        for entry in pool.all_entries:
            if entry.analysis and entry.effect:
                _, raised, is_alone = focal.get(id(entry.analysis), (None, set(), False))
                raised_flags = raised | set(entry.effect.flags)
                focal[id(entry.analysis)] = (
                    entry.analysis,
                    raised_flags,
                    is_alone or wording.studies_in(pool) < 2,
                )
    warnings = []
    for analysis, raised, is_alone in focal.values():
        assert analysis.result is not None
        elsewhere = {flag for effect in analysis.result.effects for flag in effect.flags} - raised
        notes = [note for note in warnings_of(analysis) if note.flag not in elsewhere]
        # Where the cause is known, its symptoms would only distract from it.
        if serious := [note for note in notes if note.is_serious]:
            notes = serious
        elif not is_alone:
            continue
        warnings += [(analysis, note) for note in notes if note.flag not in flags.HARMLESS]
    unseen = (
        (analysis, note) for analysis in context.warned_unseen for note in warnings_of(analysis)
    )
    warnings += [(analysis, note) for analysis, note in unseen if note.is_serious]
    causes = enumerate(by_cause(warnings))
    lines = [_cause_line(context, group, i < _MOST_WITH_AN_EXAMPLE) for i, group in causes]
    used = {*context.meta.columns, *context.moderators_tested}
    odd = [*context.collection.warnings, *context.synthesis.odd_values]
    return lines + [Caution(note.message) for note in odd if note.column in used]


def _cause_line(context: Context, group: Group, with_example: bool) -> Caution:
    note, studies = group.note, map(context.labels, group.studies)
    text = f"{title_of(context, group)}: {wording.listed(studies, 4)}."
    if note.flag == CODING_DIFFERS:
        text += " Left out of the pooled estimates that it bears on."
    # A site sends nothing but the cause, which the title has said already.
    is_aside = _are_tiny(context, group.studies) or all(
        _is_about_a_covariate(context, occurrence) for occurrence in group.occurrences
    )
    if not with_example or note == Note.from_site(note.flag, note.column):
        return Caution(text, is_aside=is_aside)
    return Caution(f"{text} {example_of(context, group)}", note, is_aside)


def _is_about_a_covariate(context: Context, occurrence: Occurrence) -> bool:
    """Tell whether a warning is about a predictor that is no part of its model's focal effects."""
    covariates, focal = set[str](), set[str]()
    for pool in context.leading:
        result, effect = pool.example
        if result and effect and pool.key.model == occurrence.model:
            outcome, behind = formula_columns(result.formula)
            covariates.update(*(behind.get(summary.name, ()) for summary in predictors_of(result)))
            # A test of the whole model has no variables, and is about every predictor.
            names = [*effect.variables, *effect.references, *effect.held]
            names = names if names or effect.baseline else list(behind)
            focal.update(outcome, *(behind.get(name, (name,)) for name in names))
    return occurrence.note.column in covariates - focal


def _are_tiny(context: Context, studies: Iterable[str]) -> bool:
    """Tell whether some studies are far smaller than the usual one, and weigh next to nothing."""
    studies = set(studies)
    for pool in (pool for pool in context.leading if pool.has_estimate):
        sizes = {
            a.study: a.result.n for a in context.analyses if a.result and a.model == pool.key.model
        }
        sizes |= {entry.study: entry.n for entry in pool.all_entries}
        theirs, total = [sizes.get(study, 0) for study in studies], sum(sizes.values())
        if sum(theirs) > _TINY_SHARE * total or max(theirs) > _TINY_SIZE * total / len(sizes):
            return False
        # A fault that shrinks a standard error can give a tiny study a great weight.
        for each in (each for each in (pool, *pool.measures) if each.lead_entries):
            weights = zip(each.lead_entries, each.lead_weights, strict=True)
            if sum(weight for e, weight in weights if e.study in studies) > 100 * _TINY_SHARE:
                return False
    return True


def _influence_lines(context: Context) -> list[str]:
    """Name the studies that are outlying, and those that decide a pool's conclusion."""
    lines = []
    for pool in (pool for pool in context.leading if not wording.prevalence(pool)):
        far, decisive, sentences = outlying(pool), deciding(pool), []
        names = {e: context.labels.study(e.study, e.published) for e in (*far, *decisive)}
        if far:
            values = (f"{names[entry]} ({wording.number(entry.shown[0])})" for entry in far)
            sentences.append(
                f"The RESI of {wording.listed(values, 3)} lies further from the other studies’ "
                "than chance would explain."
            )
        for entry, rest in decisive.items():
            sentences.append(
                f"The conclusion rests on {names[entry]}: without it, the RESI is "
                f"{Headline.of(rest).text}."
            )
        if pool.k > 2 and not decisive and (weights := pool.lead_weights).max() > _MOST_WEIGHT:
            entry = pool.lead_entries[int(weights.argmax())]
            name = context.labels.study(entry.study, entry.published)
            sentences.append(f"{name} alone has {wording.percent(weights.max())} of the weight.")
        if sentences:
            lines.append(f"{context.title(pool)}: {' '.join(sentences)}")
    return lines


def _withheld_lines(context: Context) -> list[str]:
    """Name the studies whose sites withheld an analysis."""
    # A pool's own caution names the studies that it lacks for their few events.
    named = {
        (study, pool.key.model)
        for pool in context.leading
        if pool.has_estimate
        for study in pool.lost_to_few_events
    }
    withheld = [a for a in context.analyses if a.is_withheld and (a.study, a.model) not in named]
    studies = wording.listed(dict.fromkeys(context.labels(a.study) for a in withheld), 4)
    models = wording.listed(dict.fromkeys(context.labels(a.model) for a in withheld), 3)
    line = f"Withheld at the site to protect its people, and so not pooled: {studies} ({models})."
    return [line] if withheld else []


def _curve_lines(context: Context) -> list[str]:
    """Warn of each focal slope whose model also has a power of the same predictor."""
    lines = []
    for pool in context.leading:
        result, effect = pool.example
        if not result or not effect or effect.comparisons or effect.variables != (effect.parent,):
            continue
        power = f"I({quote_name(effect.parent)}^"
        if others := [
            e.term for e in result.effects if e.kind == "term" and e.term.startswith(power)
        ]:
            name = context.labels(effect.parent)
            lines.append(
                f"The model '{context.labels(pool.key.model)}' also has {others[0]}, so the effect "
                f"of {name} above is only the slope of its curve where {name} is 0."
            )
    return list(dict.fromkeys(lines))


def left_out_of_lead(pool: Pool) -> list[LeftOut]:
    """List the studies that a pool's lead leaves out. One stage takes in the thin ones."""
    is_one_stage = wording.is_one_stage(pool)
    return [left for left in pool.left_out if not (left.is_thin and is_one_stage)]


def _left_out_lines(context: Context) -> list[Caution]:
    """Name the studies left out of a focal pool, unless a warning already names them."""
    left_out: dict[str, str] = {}  # Each study's name leads to its label.
    for pool in (pool for pool in context.leading if pool.has_estimate):
        pooled = {context.labels.study(entry.study, entry.published) for entry in pool.lead_entries}
        names = {
            entry.study: context.labels.study(entry.study, entry.published)
            for entry, _, is_warning, _ in left_out_of_lead(pool)
            if not is_warning
        }
        names |= {study: context.labels(study) for study in pool.absent}
        left_out |= {study: label for study, label in names.items() if label not in pooled}
    line = (
        f"Left out of at least one pooled estimate above: {wording.listed(left_out.values(), 4)}. "
        "The reason stands under the forest plot."
    )
    return [Caution(line, is_aside=_are_tiny(context, left_out))] if left_out else []


def _published_lines(context: Context) -> list[str]:
    """Warn of published rows that match no effect, and of default levels that decide a sign."""
    labels, unchosen = context.labels, {}
    for pool in context.leading:
        result, effect = pool.example
        if result and effect and pool.published and pool.signed:
            chosen = result.options.reference
            for name, level in effect.references.items():
                unchosen[f"“{labels(level)}” as the reference of {labels(name)}"] = name
            if result.event:
                event = f"“{labels(result.event)}” as the event of {labels(result.outcome)}"
                unchosen[event] = result.outcome
            unchosen = {text: name for text, name in unchosen.items() if name not in chosen}
    lines = []
    if unplaced := context.synthesis.unplaced:
        count = wording.counted(len(unplaced), "published result")
        lines.append(f"{count} matched no effect of the models, and could not be pooled.")
    if unchosen:
        levels = wording.listed(unchosen)
        lines.append(f"The signs of the published studies are taken to be for {levels}.")
    return lines


def _interval_lines(context: Context) -> list[str]:
    inverted = dict.fromkeys(
        context.labels(pool.key.model)
        for pool in context.leading
        if (result := pool.example[0]) and result.options.interval in ("chisq", "f")
    )
    line = (
        f"The studies’ own intervals ({wording.listed(inverted)}) invert the χ² or F "
        "distribution. These undercover with a robust covariance or random covariates: they "
        "miss the true value more often than stated."
    )
    return [line] if inverted else []


def _has_little_power(pool: Pool) -> bool:
    """Tell whether a pool has so few studies that its common effect is worth a look too."""
    return 1 < pool.k <= _FEW_STUDIES and pool.lead.method not in ("common", "one_stage")


def few_studies_note(pool: Pool) -> str:
    """Say what the common-effect interval of two or three studies does and does not show."""
    if not _has_little_power(pool) or wording.is_share(pool):
        return ""
    _, low, high = pool.shown(pool.pooled.common)
    verdict = "does not rule out 0 as" if low <= 0 <= high else "shows a value other than 0 for"
    return (
        f"With {pool.k} studies the random-effects interval has little power. The common-effect "
        f"interval, {wording.number(low)} to {wording.number(high)}, {verdict} the average effect "
        "in these studies. It does not say what another study would find."
    )


def _few_studies_lines(context: Context) -> list[str]:
    counts, lines = set(map(wording.studies_in, context.leading)), []
    if 1 in counts and len(counts) > 1:
        lines.append("An effect from one study is that study’s own estimate: nothing is pooled.")
    elif 1 in counts:
        lines.append("Each result is from one study, so nothing is pooled.")
    few = [pool for pool in context.leading if 1 < wording.studies_in(pool) <= _FEW_STUDIES]
    clearer = [
        context.title(pool)
        for pool in few
        if _has_little_power(pool)
        and not wording.prevalence(pool)
        and Headline.of(pool).includes(0)
        and not pool.pooled.common.ci_low <= 0 <= pool.pooled.common.ci_high
    ]
    if few:
        lines.append(
            "Two or three studies say little about heterogeneity, so their pooled interval is "
            "usually wide and can miss a real effect."
        )
    if clearer:
        lines[-1] += (
            f" For {wording.listed(clearer, 2)}, the common-effect interval excludes 0. That "
            "shows an effect in these studies, but not what another study would find."
        )
    return lines


def _bias_lines(context: Context) -> list[str]:
    """Warn of focal pools that may be biased, with one line for each cause.

    Heavy tails go unmentioned if a fault in the data has been named, since that makes them too.
    """
    titles = defaultdict(list)
    for pool in context.leading:
        notes = holding(lead_cautions(pool))
        notes += [note for note in holding(pool_cautions(pool)) if note.flag == "thin_study"]
        raised = {
            n.flag for entry in pool.entries if entry.analysis for n in entry.analysis.warnings
        }
        if raised.isdisjoint({"missing_code", "impossible_zeros"}):
            notes += holding(bias_cautions(pool))
        for note in notes:
            titles[note.message].append(context.title(pool))
    return [f"{wording.listed(names, 2)}: {note}" for note, names in titles.items()]


def _only_common_includes_zero(pool: Pool) -> bool:
    common, lead = pool.pooled.common, pool.lead.mean
    return common.ci_low <= 0 <= common.ci_high and not lead.ci_low <= 0 <= lead.ci_high


def _pooling_lines(context: Context) -> list[str]:
    # Each cause gets one line, with the numbers or names of its first effect.
    causes: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for pool in context.leading:
        shared_arms = shared_arm_notes(entry.row for entry in pool.entries if entry.row)
        for caution in (*relation_notes(pool), *shared_arms):
            causes[caution.flag].append((context.title(pool), caution.message))
    lines = []
    for (title, note), *others in causes.values():
        if len(others) + 1 == len(context.leading) and all(note == text for _, text in others):
            lines.append(note)
        elif others:
            titles = wording.listed([name for name, _ in others], 2)
            lines.append(f"{title}: {note} The same goes for {titles}.")
        else:
            lines.append(f"{title}: {note}")
    is_ungrouped = all(pool.k > 1 and pool.pooled.groups is None for pool in context.leading)
    if context.meta.related_by and context.leading and is_ungrouped:
        lines.append("The studies could not be grouped, so they are pooled as unrelated.")
    designs = [(pool, note.message) for pool in context.leading for note in design_cautions(pool)]
    lines += [f"{context.title(pool)}: {note}" for pool, note in designs[:2]]
    if more := [context.title(pool) for pool, _ in designs[2:]]:
        lines.append(f"The designs add to the heterogeneity of {wording.listed(more, 2)} too.")
    # A narrow interval matters here if the wider one leads to another conclusion, or if it
    # rests on two studies, when it can be of any width.
    narrow = [
        context.title(pool)
        for pool in context.leading
        if pool.is_too_narrow and (pool.k == 2 or _only_common_includes_zero(pool))
    ]
    if narrow:
        lines.append(
            f"For {wording.listed(narrow, 2)}, the studies agree more closely than chance would "
            "have them. That makes the interval above narrow. The wider common-effect "
            "interval, in the forest plot, is safer."
        )
    for name, pool in context.differences.items():
        lines += [
            f"{context.labels.heading(name)}, in {warning}"
            for warning in comparison_warnings(context, pool)
        ]
    if any(pool.mixed_signs for pool in context.leading):
        lines.append("Some combined models differ in what a positive sign means. See their notes.")
    return lines
