"""The registry of flags. A flag names the cause of a warning.

The order of `FLAGS` is the order in which reports list warnings: faults of the data come first,
then faults of the model, and then whatever only makes one study's interval less reliable.
After a change here, `python docs/make_flags_page.py` writes the manual's table of flags again.
"""

from dataclasses import dataclass
from enum import Enum


class Severity(Enum):
    SERIOUS = "can change a conclusion"
    MINOR = "bears at most on a study's own interval"
    HARMLESS = "leaves every estimate and interval as good as it was"


@dataclass(frozen=True)
class Flag:
    """One cause of warnings. It counts as serious unless its entry says otherwise."""

    title: str  # the cause in a few words, as reports show it
    meaning: str = ""  # what was found, for the manual
    advice: str = ""  # what the user can do about it, for the manual
    severity: Severity = Severity.SERIOUS


# fmt: off
FLAGS = {
    "missing_code": Flag("A code for missing values was analysed as a value",
        "A value such as -99 lies far from the others or among the cluster ids, or has a label "
        "such as “refused”.",
        "List it under `missing`."),
    "coding_differs": Flag("Possibly another coding than in the other studies",
        "A column is coded 1 and 2 where other studies have 0 and 1, holds numbers where they have "
        "words, or has other codes behind its labels. The effects that depend on it are not "
        "pooled.",
        "Use `recode`. If the coding is right, list the column under `comparable`."),
    "impossible_zeros": Flag("Zeros that probably stand for missing values",
        "A column has zeros far below its other values, and some other studies have hardly any.",
        "If they mean missing, `recode` 0 to `null`. If not, list the column under `comparable`."),
    "scale_differs": Flag("Possibly another scale than in the other studies",
        "A column seems to be in another unit or on another rating scale. The RESI is still "
        "pooled, but estimates in that column’s units are not.",
        "Convert it with `derive` or `recode`, or list it under `comparable`."),
    "kind_differs": Flag("A column is numbers in some studies and text in others",
        "The numbers are 0 and 1, so they probably stand for the other studies’ two words.",
        "Use `recode` to give every study the same levels."),
    "weight_by": Flag("The file’s own weights were not used",
        "The SPSS or jamovi file weights its rows, but each row counted once.",
        "Give the model `frequency` for counts of people, or `survey` for sampling weights."),
    "rows_as_people": Flag("Rows were counted as people, but may stand for more or fewer",
        "The rows look like a table of counts or like totals of groups, or start-stop rows look "
        "like pieces of one person. The RESI is then per row, and not per person.",
        "Use `frequency` for a table of counts, and `cluster` for start-stop rows."),
    "one_row_only": Flag("Rows were lost because a value stands in only one row of each person",
        "A predictor is given in one row of each person, as in REDCap, so over a tenth of the rows "
        "that have an outcome were left out.",
        "Paste the `derive` step from the message, which copies it to the other rows."),
    "repeated_key": Flag("An id occurs more than once",
        "A few keys of a `join` repeat in the first file, and nearly all others occur once.",
        "Correct the key, `filter` the extra rows before the join, or make the key the `cluster`."),
    "names_split": Flag("Column names may have been cut in the wrong place",
        "`longer` cut names at their last separator, but the first would leave fewer cells empty.",
        "Say where to cut with `names_pattern`."),
    "shared_rows": Flag("Studies seem to share rows",
        "Two studies have more equal rows than chance explains, as with one control group.",
        "Merge the files or `filter` one. If the people differ, list the outcome under "
        "`comparable`."),
    "stacked_imputations": Flag("Imputed data sets were analysed as one",
        "A column such as `.imp` numbers copies of the same people, so `n` is too large.",
        "Name that column in the option `imputation`."),
    "unequal_imputations": Flag("The imputed data sets differ in size",
        "The smallest set has over a tenth fewer complete rows than the largest.",
        "Check that the file is whole, and that every column of the model was imputed."),
    "file_filter": Flag("The file’s own filter was not applied",
        "A filter in the jamovi file leaves out rows, but all rows were read.",
        "Paste the `filter` from the message."),
    "duplicate_rows": Flag("Duplicated rows",
        "Rows repeat earlier rows, or two files under `stack` are identical. All were analysed.",
        "Remove the copies, or list the rows under `skip_rows` or `keep_rows`."),
    "doubtful_rows": Flag("Rows that may not be observations",
        "Rows may be totals, stand apart from the table, or have too few or too many cells.",
        "List them under `skip_rows` or `keep_rows`, or correct the file."),
    "synonyms": Flag("Two spellings of one level were analysed as two levels",
        "Two levels seem to mean the same, such as F and Female.",
        "Paste the `recode` from the message."),
    "amounts_as_levels": Flag("Amounts were analysed as categories",
        "A few values with a unit (`62 kg`), times or months were used as groups.",
        "Use `numeric` if they have one unit, or write `factor(x)` if they are groups."),
    "date_as_number": Flag("Dates were analysed as plain numbers",
        "A column seems to hold dates such as 20240125.",
        "Turn them into a number of days."),
    "decimal_mark": Flag("The decimal mark had to be guessed",
        "Commas were read as decimal marks, although other columns have decimal points.",
        "If a cell lists several answers, write `factor(x)`."),
    "unlabelled_value": Flag("Values without a label",
        "Most values of a column have labels but some do not, so it was read as numbers.",
        "Put those values under `missing` or `recode`, or the column under `numeric`."),
    "number_among_words": Flag("Numbers among the words of a column",
        "A number stands in a column of words, and was kept as a level.",
        "Use `missing` or `recode`. If it is a level, write `factor(x)`."),
    "identifier_as_predictor": Flag("An identifier was used as a predictor",
        "A predictor looks like a column of ids.",
        "If it groups the rows, use it as `cluster`. Otherwise leave it out."),
    "identifier_as_factor": Flag("An identifier was used as a factor",
        "A factor has 8 or more levels with about 4 rows or fewer each, as people’s ids have.",
        "For repeated measures, write `(1 | id)` or set `cluster`."),
    "identifier_spelling": Flag("Identifiers that differ only in spelling",
        "Ids differ only in upper and lower case, or a spreadsheet has rounded them.",
        "Correct the file."),
    "missing_mark": Flag("A mark that may or may not mean missing",
        "It had to be guessed whether a mark such as `NA`, `-` or `?` means missing, or a value "
        "listed under `missing` lies among ordinary values.",
        "Use `missing` to make it missing, or `recode` to keep it."),
    "unmatched_rows": Flag("Rows that found no match in a joined file",
        "More than a tenth of the rows on one side of a `join` have no partner.",
        "Check `by`. If it is right, leave those rows out with a `filter`."),
    "near_keys": Flag("Keys that almost match between files",
        "Keys differ only as 7 and 007, or in upper and lower case, and count as different.",
        "If they are the same, `derive` the key with `as.numeric()` or `tolower()` first."),
    "never_equal": Flag("Words that were compared with a number",
        "A step compares a column of words with a number, and the two are never equal.",
        "Write one of the column’s words, in quotes."),
    "missing_keys": Flag("Rows without a key",
        "A column that groups the rows in a step has gaps. Those rows count as one group, or under "
        "`names_from` go into no column.",
        "Fill in the gaps, or leave those rows out with a `filter` first."),
    "empty_sum": Flag("Sums over no values",
        "A group has no values to add up, so its sum is 0, as in R.",
        "To make that sum missing, paste the `ifelse` from the message."),
    "rows_in_no_study": Flag("Rows that belong to no study",
        "The column of `split_by` is missing in some rows.",
        "Fill it in, or leave those rows out with a `filter`."),
    "column_absent": Flag("A column that a setting names is absent",
        "Some of the files under `stack` lack a column, so it is missing in their rows.",
        "If the column has another name there, use `rename`."),
    "level_absent": Flag("A level that a setting names does not occur",
        "The formula compares a column with a level that it never has.",
        "Check the spelling of the level."),
    "about_value": Flag("An odd value among the facts about the studies",
        "An `about` value could not be used and counts as missing, or its values have two "
        "spellings or include a unit.",
        "Correct the value, or leave it empty."),
    "event_assumed": Flag("The event was assumed, and it decides the sign",
        "No `reference` was set, and the event is a word such as “no”, or a survival status is in "
        "words. Or a survival status is 1 in every row.",
        "Set `reference` to the level that is not the event. If nobody is censored, write "
        "`Surv(time)`."),
    "reference_absent": Flag("The reference level does not occur",
        "No row has the reference level, so another was used. These coefficients are not pooled.",
        "Check the spelling of the level, and any filter."),
    "time_order_assumed": Flag("The order of the times was assumed",
        "The column under `time` holds text. The message gives the order that was used.",
        "Recode the times as numbers."),
    "at_outside_data": Flag("An effect taken at a value outside the data",
        "The study’s rows do not reach the value at which an effect is reported.",
        "Choose another value with the option `at`."),
    "at_differs": Flag("An effect taken at another value than in the other studies",
        "A site reported an effect at the mean of its data, which other sites may not share.",
        "Set `at` in the config that the sites run."),
    "separation": Flag("A predictor separates the outcome perfectly",
        "This row has no finite estimate, as when a group has no events. Other rows are sound.",
        "Merge rare levels, or in a binomial model add `penalty: firth`."),
    "proportional_odds": Flag("The odds are not proportional",
        "An effect clearly differs between the lower and higher categories of an ordinal outcome.",
        "To see each category’s effect, use the family `multinomial`."),
    "outdated_result": Flag("A stored result dates from before a correction",
        "Release 0.1.0 made cross-sectional RESIs of terms too small, and their p-values too "
        "large.",
        "Run the analysis again."),
    "local_maximum": Flag("A fit may not have found the best estimates",
        "The likelihood is higher somewhere else, where the fit finds no estimates.",
        "Read the cause in the message, and try a simpler model."),
    "clusters_ignored": Flag("A cluster’s rows were taken as independent",
        "The `parametric` covariance was used with the correlation `independence`.",
        "Use the covariance `robust`."),
    "leverage_one": Flag("An estimate rests on a single row",
        "A coefficient rests on one row or cluster. Under HC2 to HC5 and CR3 this is an error.",
        "Merge rare levels, or remove that predictor."),
    "zero_variance": Flag("An effect has no variance",
        "The row has no effect size, as when the outcome is constant within a group.",
        "Check the outcome in each group, and that there are more units than coefficients."),
    "few_psus": Flag("A survey has few primary sampling units",
        "The design leaves fewer than 8 degrees of freedom, so tests and intervals are unreliable.",
        "Use fewer predictors, or a wider filter."),
    "few_clusters": Flag("Few clusters",
        "There are fewer than 30 clusters, so effect sizes tend to be too large.",
        "Keep the default interval and the small-sample p-value, which allow for that.",
        Severity.MINOR),
    "few_events": Flag("Few events",
        "A survival model has fewer than 10 events, or fewer than 5 for each coefficient.",
        "Use fewer predictors, and expect the effect sizes to be too large.", Severity.MINOR),
    "few_rows": Flag("Few rows for the size of the model",
        "A family whose `robust` covariance is HC0 has fewer than 5 rows for each coefficient.",
        "Use fewer predictors, and expect the effect sizes to be too large.", Severity.MINOR),
    "thin_support": Flag("An estimate rests on few rows",
        "Under HC0 or HC1, a coefficient rests on fewer than about 8 rows, events, counts above "
        "zero or clusters. Or a row of a GLM has a leverage above 0.7, or an MM fit sets aside "
        "nearly all the rows behind a coefficient.",
        "Merge rare levels, look at outlying rows, or transform a skewed predictor.",
        Severity.MINOR),
    "no_standard_error": Flag("No standard error",
        "The fit fails without one of the rows or clusters, so the RESI has no standard error.",
        "Merge rare levels, or remove that predictor.", Severity.MINOR),
    "no_interval": Flag("No interval",
        "Over half of the replicates could not be fitted, so there is no bootstrap interval.",
        "Use the default interval, merge rare levels, or set `resampling: bayesian`.",
        Severity.MINOR),
    "no_estimate": Flag("Too few events for an estimate in this study alone",
        "One group has no events, or only events. The study counts in a one-stage pool.",
        "For an estimate in each study as well, add `penalty: firth`.", Severity.MINOR),
    "replicates_dropped": Flag("Some resamples could not be fitted",
        "More than 5% of the replicates could not be fitted. Under the default interval, the "
        "intervals, `resi_se` and the weights in a pool then do not use the replicates.",
        "Merge rare levels, or set `resampling: bayesian`, which keeps every row.", Severity.MINOR),
    "interval_shifted": Flag("A bootstrap interval lies off centre",
        "The replicates lie to one side of the estimate, as with an outlying row or a large test.",
        "Use the default interval, or `calibrated`.", Severity.MINOR),
    "heavy_tails": Flag("Skewed or heavy-tailed residuals",
        "The interval that you chose probably misses the true value more often than it should.",
        "Use the default interval, or `calibrated`.", Severity.MINOR),
    "empty_arm": Flag("An estimate rests on the penalty",
        "Only Firth’s penalty keeps it finite, so the data show its sign better than its size.",
        "Keep the default interval, or `calibrated`.", Severity.MINOR),
    "lonely_psu": Flag("A stratum has a single sampling unit",
        "The stratum is compared with the whole sample, which tends to overstate the variance.",
        "Merge it with a similar stratum.", Severity.MINOR),
    "few_imputations": Flag("Few imputations",
        "There are fewer than 5 imputed sets, so the variance between them is a rough guess.",
        "Impute 20 or more.", Severity.MINOR),
    "range_differs": Flag("A variable has another range in some studies",
        "A column may be in another unit, but the model’s term has no unit, as in `I(x > 0)`.",
        "Check that the expression means the same in every study.", Severity.MINOR),
    "unused_setting": Flag("A setting had no effect",
        "`recode` or `numeric` names a column that the file lacks.",
        "Correct the name.", Severity.HARMLESS),
    "encoding": Flag("The text encoding had to be guessed",
        "The file does not say how its letters are encoded, so some levels may be garbled.",
        "Set `encoding`.", Severity.HARMLESS),
    "small_strata": Flag("Small strata",
        "A Cox model has more strata than rows in each, and they do not lie within clusters.",
        "Set `cluster` to the column in `strata()`.", Severity.MINOR),
    "singular_fit": Flag("A random effect has no variance",
        "A random effect has a variance of 0 or a correlation of ±1. The effect sizes stand.",
        "Nothing is needed, but fewer random effects would fit as well.", Severity.MINOR),
    "uneven_cluster_weights": Flag("A few large clusters carry a GEE",
        "A negative working correlation gives the rows of the largest clusters extra weight, so "
        "the longitudinal effect sizes rest on few clusters and may be far off.",
        "Use the correlation `independence`, which is as valid."),
    "correlation_at_boundary": Flag("The working correlation is at its limit",
        "A GEE’s correlation reached the limit for these clusters, and was held there.",
        "Try the correlation `independence`.", Severity.MINOR),
    "dispersion_at_boundary": Flag("The counts show no extra dispersion",
        "The negative binomial fit is the same as the Poisson fit. The effect sizes stand.",
        "Nothing is needed.", Severity.MINOR),
    "aliased": Flag("Redundant coefficients were left out",
        "The data cannot tell some coefficients apart, because of an empty cell or a nested "
        "factor.",
        "Read in the message which of the remaining coefficients change their meaning.",
        Severity.HARMLESS),
    "constant_dropped": Flag("A constant predictor was left out",
        "A predictor has only one value in the rows used.",
        "If you expected it to vary, check the column and any filter.", Severity.HARMLESS),
    "refitted": Flag("The estimates differ from those of statsmodels",
        "The message says why the new fit differs from the statsmodels fit that you gave.",
        "Check the signs and the coding of the factors."),
    "estimator_mismatch": Flag("Your estimator may be faulty",
        "When the weights change, the estimates do not move as the bread and scores predict.",
        "Use the weights in the fit and in the bread, which is a sum, but not in the scores."),
    # The flags from here on are about a pooled estimate, and not about one study.
    "one_study": Flag("Only one study",
        "Only one study gives the effect, so nothing is pooled.",
        "Report it as that study’s estimate."),
    "two_studies": Flag("Only two studies",
        "Two studies say almost nothing about heterogeneity.", "Read them side by side."),
    "df_differ": Flag("The studies test different things",
        "A joint test has more degrees of freedom in some studies than in others.",
        "Use `recode` or `levels` to give the studies the same levels."),
    "close_agreement": Flag("The studies agree more than chance would have them",
        "The random-effects interval is narrower than the common-effect one.",
        "Remove `lead` from the config, or report the wider."),
    "interval_below_zero": Flag("A pooled interval of (0, 0)",
        "The whole interval of a joint test lies below 0 on the squared scale.",
        "Do not read it as proof that there is no effect."),
    "biased_pool": Flag("Rare events or a skewed outcome may bias the pool",
        "The pool needs a fit in one stage, and cannot have one: the studies share no unit, the "
        "effect is a joint test, the rows are clustered, or an earlier release gave the results.",
        "Give the studies one unit, read the single coefficients, or run or pack them again."),
    "withheld_events": Flag("Studies with few events are missing from the pool",
        "A site withheld the analysis, or its model cannot be fitted to so few events.",
        "Use a simpler model, or ask the site for a lower `smallest_cell`."),
    "lead_not_possible": Flag("The chosen lead is not possible",
        "The method under `lead` cannot be used for this effect, so another leads.",
        "Remove `lead`, or say in your paper which method was used."),
    "one_study_dominates": Flag("One study has nearly all the weight",
        "One of three or more studies has over 80% of the random-effects weight.",
        "Read the pooled estimate as that study’s, and look at the others beside it."),
    "thin_study": Flag("A study with a tiny group is in a pool",
        "It is left out of the RESI’s pool, but not out of the pools in familiar units.",
        "Give the model a `minimum`, or use `lead: one_stage`."),
    "shared_arm": Flag("Published studies seem to share a group",
        "Two published rows have a group with the same numbers, whose people then count twice.",
        "Give one row, with the other groups combined as the warning shows."),
    "skewed_pool": Flag("A skewed outcome biases the pool",
        "Small studies of a skewed outcome overstate the RESI.",
        "Use `lead: one_stage` if the studies share a unit, or transform the outcome."),
    "bias_unknown": Flag("Some small-sample bias remains",
        "Many studies are pooled that have no bootstrap replicates.", "Use the default interval."),
    "equal_counts": Flag("Two studies have the same counts",
        "Two small tables of counts are equal, which can be chance.",
        "Check that they are different samples."),
    "mixed_signs": Flag("A sign may not mean the same in each model",
        "The models of `combine` differ in family, link or event.", "Check the direction of each."),
    "not_related": Flag("A study belongs to no group",
        "A study has no single value of `related_by`.", "Give it one under `about`."),
    "one_group": Flag("All studies are in one group",
        "All studies have the same value of `related_by`.", "Report the result as that group’s."),
    "few_groups": Flag("Few groups carry the weight",
        "The three-level interval has fewer than 4 degrees of freedom.",
        "Take it as a rough guide."),
    "designs_differ": Flag("The designs add to the heterogeneity",
        "The predictor varies more in some studies than in others, which changes the RESI.",
        "Compare the heterogeneity of the pooled coefficient."),
    "no_common_unit": Flag("The coefficients are not pooled",
        "The studies’ coefficients are in different units, or mean different things.",
        "Bring the columns to one unit, or report the RESI alone."),
}
# fmt: on

# A code for missing values, such as -99, also raises these flags in its column.
SYMPTOMS_OF_CODES = frozenset({"scale_differs", "range_differs", "impossible_zeros"})

_POSITIONS = {name: position for position, name in enumerate(FLAGS)}


def flag_named(name: str) -> Flag:
    """Look up a flag in the registry. A pack from a later release may bring a flag that is not
    registered here, and such a flag counts as serious.
    """
    return FLAGS.get(name) or Flag(name.replace("_", " ").capitalize())


def rank(name: str) -> tuple[bool, int]:
    """A key that sorts flags from the most serious to the least."""
    return flag_named(name).severity != Severity.SERIOUS, _POSITIONS.get(name, len(FLAGS))


HARMLESS = frozenset(name for name, flag in FLAGS.items() if flag.severity == Severity.HARMLESS)
