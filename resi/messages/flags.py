"""The registry of flags. A flag names the cause of a warning.

The order of `FLAGS` is the order in which reports list warnings: faults of the data come first,
then faults of the model, and then whatever only makes one study's interval less reliable.
"""

from dataclasses import dataclass
from enum import Enum


class Severity(Enum):
    SERIOUS = "can change a conclusion"
    MINOR = "bears at most on a study's own interval"
    HARMLESS = "leaves every estimate and interval as good as it was"


@dataclass(frozen=True)
class Flag:
    title: str  # the cause in a few words, as reports show it
    severity: Severity


FLAGS = {
    "missing_code": Flag("A code for missing values was analysed as a value", Severity.SERIOUS),
    "coding_differs": Flag("Another coding than in the other studies", Severity.SERIOUS),
    "impossible_zeros": Flag("Zeros that probably stand for missing values", Severity.SERIOUS),
    "scale_differs": Flag("Another scale than in the other studies", Severity.SERIOUS),
    "kind_differs": Flag(
        "A column is numbers in some studies and text in others", Severity.SERIOUS
    ),
    "weight_by": Flag("The file’s own weights were not used", Severity.SERIOUS),
    "rows_as_people": Flag(
        "Rows were counted as people, but may stand for more or fewer", Severity.SERIOUS
    ),
    "stacked_imputations": Flag("Imputed data sets were analysed as one", Severity.SERIOUS),
    "unequal_imputations": Flag("The imputed data sets differ in size", Severity.SERIOUS),
    "file_filter": Flag("The file’s own filter was not applied", Severity.SERIOUS),
    "duplicate_rows": Flag("Duplicated rows", Severity.SERIOUS),
    "doubtful_rows": Flag("Rows that may not be observations", Severity.SERIOUS),
    "synonyms": Flag("Two spellings of one level were analysed as two levels", Severity.SERIOUS),
    "amounts_as_levels": Flag("Amounts were analysed as categories", Severity.SERIOUS),
    "date_as_number": Flag("Dates were analysed as plain numbers", Severity.SERIOUS),
    "decimal_mark": Flag("The decimal mark had to be guessed", Severity.SERIOUS),
    "unlabelled_value": Flag("Values without a label", Severity.SERIOUS),
    "number_among_words": Flag("Numbers among the words of a column", Severity.SERIOUS),
    "identifier_as_predictor": Flag("An identifier was used as a predictor", Severity.SERIOUS),
    "identifier_as_factor": Flag("An identifier was used as a factor", Severity.SERIOUS),
    "identifier_spelling": Flag("Identifiers that differ only in spelling", Severity.SERIOUS),
    "missing_mark": Flag("A mark that may or may not mean missing", Severity.SERIOUS),
    "unmatched_rows": Flag("Rows that found no match in a joined file", Severity.SERIOUS),
    "near_keys": Flag("Keys that almost match between files", Severity.SERIOUS),
    "never_equal": Flag("Words that were compared with a number", Severity.SERIOUS),
    "missing_keys": Flag("Rows without a key", Severity.SERIOUS),
    "empty_sum": Flag("Sums over no values", Severity.SERIOUS),
    "rows_in_no_study": Flag("Rows that belong to no study", Severity.SERIOUS),
    "column_absent": Flag("A column that a setting names is absent", Severity.SERIOUS),
    "level_absent": Flag("A level that a setting names does not occur", Severity.SERIOUS),
    "about_value": Flag("An odd value among the facts about the studies", Severity.SERIOUS),
    "event_assumed": Flag("The event was assumed, and it decides the sign", Severity.SERIOUS),
    "reference_absent": Flag("The reference level does not occur", Severity.SERIOUS),
    "time_order_assumed": Flag("The order of the times was assumed", Severity.SERIOUS),
    "at_outside_data": Flag("An effect taken at a value outside the data", Severity.SERIOUS),
    "at_differs": Flag(
        "An effect taken at another value than in the other studies", Severity.SERIOUS
    ),
    "separation": Flag("A predictor separates the outcome perfectly", Severity.SERIOUS),
    "proportional_odds": Flag("The odds are not proportional", Severity.SERIOUS),
    "outdated_result": Flag("A stored result dates from before a correction", Severity.SERIOUS),
    "local_maximum": Flag("A fit may not have found the best estimates", Severity.SERIOUS),
    "clusters_ignored": Flag("A cluster’s rows were taken as independent", Severity.SERIOUS),
    "leverage_one": Flag("An estimate rests on a single row", Severity.SERIOUS),
    "zero_variance": Flag("An effect has no variance", Severity.SERIOUS),
    "few_psus": Flag("A survey has few primary sampling units", Severity.SERIOUS),
    "few_clusters": Flag("Few clusters", Severity.MINOR),
    "few_events": Flag("Few events", Severity.MINOR),
    "few_rows": Flag("Few rows for the size of the model", Severity.MINOR),
    "thin_support": Flag("An estimate rests on few rows", Severity.MINOR),
    "no_standard_error": Flag("No standard error", Severity.MINOR),
    "no_interval": Flag("No interval", Severity.MINOR),
    "replicates_dropped": Flag("Some resamples could not be fitted", Severity.MINOR),
    "interval_shifted": Flag("A bootstrap interval lies off centre", Severity.MINOR),
    "heavy_tails": Flag("Skewed or heavy-tailed residuals", Severity.MINOR),
    "empty_arm": Flag("An estimate rests on the penalty", Severity.MINOR),
    "lonely_psu": Flag("A stratum has a single sampling unit", Severity.MINOR),
    "few_imputations": Flag("Few imputations", Severity.MINOR),
    "range_differs": Flag("A variable has another range in some studies", Severity.MINOR),
    "unused_setting": Flag("A setting had no effect", Severity.HARMLESS),
    "encoding": Flag("The text encoding had to be guessed", Severity.HARMLESS),
    "small_strata": Flag("Small strata", Severity.MINOR),
    "singular_fit": Flag("A random effect has no variance", Severity.MINOR),
    "correlation_at_boundary": Flag("The working correlation is at its limit", Severity.MINOR),
    "dispersion_at_boundary": Flag("The counts show no extra dispersion", Severity.MINOR),
    "aliased": Flag("Redundant coefficients were left out", Severity.HARMLESS),
    "constant_dropped": Flag("A constant predictor was left out", Severity.HARMLESS),
}

# A code for missing values, such as -99, also raises these flags in its column.
SYMPTOMS_OF_CODES = frozenset({"scale_differs", "range_differs", "impossible_zeros"})

_POSITIONS = {name: position for position, name in enumerate(FLAGS)}


def flag_named(name: str) -> Flag:
    """The registry's entry. A pack from a later release may bring a flag that is unknown here,
    and that is taken seriously.
    """
    return FLAGS.get(name) or Flag(name.replace("_", " ").capitalize(), Severity.SERIOUS)


def rank(name: str) -> tuple[bool, int]:
    """A key that sorts flags from the most serious to the least."""
    return flag_named(name).severity != Severity.SERIOUS, _POSITIONS.get(name, len(FLAGS))


def changes_conclusions(flag: str) -> bool:
    return flag_named(flag).severity == Severity.SERIOUS


def cause(flag: str) -> str:
    return flag_named(flag).title


HARMLESS = frozenset(name for name, flag in FLAGS.items() if flag.severity == Severity.HARMLESS)
