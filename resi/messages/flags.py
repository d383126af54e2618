"""Warnings ranked by the harm that they can do. The terminal loads this too, so it stays light."""

# flag -> its cause in a few words. The worst come first: wrong data, then a wrong model.
_CHANGES_CONCLUSIONS = {
    "missing_code": "A code for missing values was analysed as a value",
    "coding_differs": "Another coding than in the other studies",
    "impossible_zeros": "Zeros that probably stand for missing values",
    "scale_differs": "Another scale than in the other studies",
    "kind_differs": "A column is numbers in some studies and text in others",
    "weight_by": "The file’s own weights were not used",
    "rows_as_people": "Rows were counted as people, but may stand for more or fewer",
    "stacked_imputations": "Imputed data sets were analysed as one",
    "unequal_imputations": "The imputed data sets differ in size",
    "file_filter": "The file’s own filter was not applied",
    "duplicate_rows": "Duplicated rows",
    "doubtful_rows": "Rows that may not be observations",
    "synonyms": "Two spellings of one level were analysed as two levels",
    "amounts_as_levels": "Amounts were analysed as categories",
    "date_as_number": "Dates were analysed as plain numbers",
    "decimal_mark": "The decimal mark had to be guessed",
    "unlabelled_value": "Values without a label",
    "number_among_words": "Numbers among the words of a column",
    "identifier_as_predictor": "An identifier was used as a predictor",
    "identifier_as_factor": "An identifier was used as a factor",
    "identifier_spelling": "Identifiers that differ only in spelling",
    "missing_mark": "A mark that may or may not mean missing",
    "unmatched_rows": "Rows that found no match in a joined file",
    "near_keys": "Keys that almost match between files",
    "never_equal": "Words that were compared with a number",
    "missing_keys": "Rows without a key",
    "empty_sum": "Sums over no values",
    "rows_in_no_study": "Rows that belong to no study",
    "column_absent": "A column that a setting names is absent",
    "level_absent": "A level that a setting names does not occur",
    "about_value": "An odd value among the facts about the studies",
    "event_assumed": "The event was assumed, and it decides the sign",
    "reference_absent": "The reference level does not occur",
    "time_order_assumed": "The order of the times was assumed",
    "at_outside_data": "An effect taken at a value outside the data",
    "at_differs": "An effect taken at another value than in the other studies",
    "separation": "A predictor separates the outcome perfectly",
    "proportional_odds": "The odds are not proportional",
    "outdated_result": "A stored result dates from before a correction",
    "local_maximum": "A fit may not have found the best estimates",
    "clusters_ignored": "A cluster’s rows were taken as independent",
    "leverage_one": "An estimate rests on a single row",
    "zero_variance": "An effect has no variance",
    "few_psus": "A survey has few primary sampling units",
}
# These make a study's own interval less reliable, or are worth knowing and no more.
_MILD = {
    "few_clusters": "Few clusters",
    "few_events": "Few events",
    "few_rows": "Few rows for the size of the model",
    "thin_support": "An estimate rests on few rows",
    "no_standard_error": "No standard error",
    "no_interval": "No interval",
    "replicates_dropped": "Some resamples could not be fitted",
    "interval_shifted": "A bootstrap interval lies off centre",
    "heavy_tails": "Skewed or heavy-tailed residuals",
    "empty_arm": "An estimate rests on the penalty",
    "lonely_psu": "A stratum has a single sampling unit",
    "few_imputations": "Few imputations",
    "range_differs": "A variable has another range in some studies",
    "unused_setting": "A setting had no effect",
    "encoding": "The text encoding had to be guessed",
    "small_strata": "Small strata",
    "singular_fit": "A random effect has no variance",
    "correlation_at_boundary": "The working correlation is at its limit",
    "dispersion_at_boundary": "The counts show no extra dispersion",
    "aliased": "Redundant coefficients were left out",
    "constant_dropped": "A constant predictor was left out",
}
# These leave every estimate and interval as good as it was.
HARMLESS = frozenset({"constant_dropped", "aliased", "unused_setting", "encoding"})
# What a code for missing values also brings about in its column
SYMPTOMS_OF_CODES = frozenset({"scale_differs", "range_differs", "impossible_zeros"})
_UNKNOWN = ""  # a flag in neither table is taken seriously
_RANKS = {flag: rank for rank, flag in enumerate([*_CHANGES_CONCLUSIONS, _UNKNOWN, *_MILD])}


def rank(flag: str) -> int:
    """0 is the worst."""
    return _RANKS.get(flag, _RANKS[_UNKNOWN])


def changes_conclusions(flag: str) -> bool:
    return flag not in _MILD


def cause(flag: str) -> str:
    return _CHANGES_CONCLUSIONS.get(flag) or _MILD.get(flag) or flag.replace("_", " ").capitalize()
