"""The table of every function that a formula or filter may call, with its traits.

A new function is its code and one entry in `DECLARED`. Code elsewhere asks for a trait, through
`traits_of`, and never for a function's name. The code lies in `arithmetic`, `categories`, `dates`,
`summaries`, `text` and `whole_column`, and the kinds of argument in `arguments`.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from resi.expression import arguments, arithmetic, categories, dates, summaries, text, whole_column
from resi.expression.nodes import Call, Chain, Constant, Name, Node, children_of, walk
from resi.expression.values import Columns, Logical, elementwise, is_missing, listed


@dataclass(frozen=True)
class Function:
    """A function of the expression language. The defaults describe arithmetic, row by row."""

    # Users may give the parameters of this code by name, and errors list them.
    compute: Callable[..., Any]
    aliases: tuple[str, ...] = ()

    # The scope says which rows the value in one row depends on.
    #   row:       that row alone, as in log()
    #   summary:   the whole column, of which it makes one value, as in mean()
    #   transform: the whole column, but once set up it applies to new values too, as in ns()
    #   column:    the whole column, and it has no value outside the data, as in rank()
    scope: Literal["row", "summary", "transform", "column"] = "row"
    # In a step with `by`, this code replaces `compute`. It takes the groups first.
    within_groups: Callable[..., Any] | None = None
    # A formula cannot call it, because it depends on rows that a model may leave out.
    needs_step: bool = False
    # Within a summary it leaves out rows, as unique() does. This code says which.
    picks_rows: Callable[..., Any] | None = None

    # These traits say how the arguments are read.
    takes: arguments.Kind = arguments.numbers  # the kind of all but its `arguments.SETTINGS`
    other_names: tuple[str, ...] = ()  # further names of its first parameters, in their order
    takes_lists: bool = False  # the items of a list count as arguments of their own
    selects_columns: bool = False  # a step replaces it by the columns that it names
    reads_text: bool = False  # a column comes as it is written, be it dates or identifiers
    keeps_labels: bool = False  # a column with value labels counts by them, not by its codes
    takes_na: bool = False  # the arguments NA and Inf are values, not names of columns
    takes_cases: bool = False  # the arguments are written as condition ~ value

    # These traits say what the result is.
    declares_factor: bool = False  # its first argument as a factor, named as that argument is
    makes_basis: bool = False  # columns whose coefficients mean little one by one
    keeps_dates: bool = False  # dates, times or durations, if it is given those
    has_units: bool = True  # False if the result is the same in any units of the column

    # A nonlinear formula can apply the function to a parameter only if it has these two. The first
    # is the function on plain arrays. The second is its derivative in each argument, as a function
    # of the result f and the arguments.
    on_arrays: Callable[..., Any] | None = None
    slopes: tuple[Callable[..., Any], ...] = ()

    @cached_property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.compute).parameters

    @property
    def takes_any_name(self) -> bool:
        """Whether the names of its arguments are data, as the old values in recode() are."""
        return any(item.kind == item.VAR_KEYWORD for item in self.parameters.values())

    def apply(self, groups: summaries.Groups | None, given: dict[str, Any], extra: Any) -> Any:
        """Run the code on arguments that are `given` by parameter, and on `extra` keywords."""
        has_rest = any(isinstance(value, list | dict) for value in given.values())
        unnamed, named = [], dict(extra)
        for name, value in given.items():
            if isinstance(value, list):
                unnamed += value
            elif isinstance(value, dict):
                named |= value
            elif has_rest and self.parameters[name].kind != inspect.Parameter.KEYWORD_ONLY:
                unnamed.append(value)
            else:
                named[name] = value
        if groups and self.within_groups:
            return self.within_groups(groups, *unnamed, **named)
        return self.compute(*unnamed, **named)


def no_slope(*_: Any) -> float:
    return 0.0


def _arithmetic(operation: Callable[..., Any], slope: Any = None, **traits: Any) -> Function:
    """Declare a NumPy function of one number, with its derivative `slope(f, x)` if it has one."""
    if slope:
        traits |= {"on_arrays": operation, "slopes": (slope,)}
    return Function(lambda x: elementwise(operation, x), **traits)


def _summary(within_groups: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that makes one value of a column, or of each of its groups."""
    compute = partial(within_groups, None)
    return Function(compute, scope="summary", within_groups=within_groups, **traits)


def _window(within_groups: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that gives each row a value from the other rows of its group."""
    compute = partial(within_groups, None)
    return Function(compute, scope="column", within_groups=within_groups, **traits)


def _ranking(within_groups: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that depends only on the order of a column's values."""
    return _window(within_groups, takes=arguments.column, has_units=False, **traits)


def _picker(pick: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that leaves out rows within a summary."""
    return _summary(summaries.only_picked(pick), picks_rows=pick, needs_step=True, **traits)


def _transform(set_up: Callable[..., whole_column.Transform], **traits: Any) -> Function:
    """Declare a function that is set up on a whole column and then applies to any values."""
    return Function(whole_column.over_present_rows(set_up), scope="transform", **traits)


def _factor(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that takes its first argument as a factor."""
    return Function(compute, declares_factor=True, has_units=False, **_ANY_COLUMN, **traits)


def _of_text(
    compute: Callable[..., Any], takes: arguments.Kind = arguments.text, **traits: Any
) -> Function:
    """Declare a function that reads its columns as they are written."""
    return Function(compute, takes=takes, reads_text=True, keeps_labels=True, **traits)


def _of_dates(compute: Callable[..., Any], **traits: Any) -> Function:
    return _of_text(compute, arguments.times, **traits)


def _reader(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that takes text, numbers or dates, each in a way of its own."""
    return _of_text(compute, arguments.column, **traits)


def _choice(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that chooses between values of any kind, row by row."""
    return Function(compute, takes_na=True, **_SAME_KIND, **traits)


def _cases(compute: Callable[..., Any], **traits: Any) -> Function:
    """Declare a function that chooses between cases, which are written as test ~ value."""
    traits |= {"takes_na": True, "takes_cases": True, "keeps_dates": True}
    return Function(compute, takes=arguments.column, **traits)


_ANY_COLUMN: dict[str, Any] = {"takes": arguments.column, "keeps_labels": True}
_SAME_KIND: dict[str, Any] = {**_ANY_COLUMN, "keeps_dates": True}
_ONLY_COMPARED: dict[str, Any] = {**_ANY_COLUMN, "reads_text": True, "needs_step": True}
_LISTS: dict[str, Any] = {"takes": arguments.anything, "takes_lists": True}
_SELECTORS = (
    "across pick select if_any if_all starts_with ends_with contains matches num_range all_of"
)
_DATE_ORDERS = ("ymd", "dmy", "mdy")

DECLARED: dict[str, Function] = {
    # Arithmetic
    "log": Function(
        arithmetic.log, aliases=("np.log",), on_arrays=np.log, slopes=(lambda f, x: 1 / x,)
    ),
    "log2": _arithmetic(np.log2, lambda f, x: 1 / (x * np.log(2)), aliases=("np.log2",)),
    "log10": _arithmetic(np.log10, lambda f, x: 1 / (x * np.log(10)), aliases=("np.log10",)),
    "log1p": _arithmetic(np.log1p, lambda f, x: 1 / (1 + x), aliases=("np.log1p",)),
    "exp": _arithmetic(np.exp, lambda f, x: f, aliases=("np.exp",)),
    "expm1": _arithmetic(np.expm1, lambda f, x: f + 1, aliases=("np.expm1",)),
    "sqrt": _arithmetic(np.sqrt, lambda f, x: 0.5 / f, aliases=("np.sqrt",)),
    "abs": _arithmetic(np.abs, lambda f, x: np.sign(x), aliases=("np.abs",), keeps_dates=True),
    "floor": _arithmetic(np.floor, keeps_dates=True),
    "np.floor": _arithmetic(np.floor),
    "sin": _arithmetic(np.sin, lambda f, x: np.cos(x), aliases=("np.sin",)),
    "cos": _arithmetic(np.cos, lambda f, x: -np.sin(x), aliases=("np.cos",)),
    "tan": _arithmetic(np.tan, lambda f, x: 1 + f * f, aliases=("np.tan",)),
    "tanh": _arithmetic(np.tanh, lambda f, x: 1 - f * f, aliases=("np.tanh",)),
    # Values as they are, and lists of values
    "I": Function(
        lambda x: x,
        takes=arguments.anything,
        keeps_labels=True,
        on_arrays=np.positive,
        slopes=(lambda f, x: 1.0,),
    ),
    "unname": Function(lambda x: x, ("as.vector",), takes=arguments.anything, keeps_labels=True),
    "c": Function(listed, takes_na=True, **_LISTS),
    "cbind": Function(lambda *columns: Columns(columns), ("data.frame", "tibble"), **_LISTS),
    "seq": Function(arithmetic.seq),
    "diff": Function(arithmetic.diff, takes=arguments.anything),
    "seq_len": Function(lambda n: arithmetic.seq(1.0, length_out=n)),
    **dict.fromkeys(_SELECTORS.split(), Function(listed, selects_columns=True)),
    # Further arithmetic
    "asin": _arithmetic(np.arcsin, lambda f, x: 1 / np.sqrt(1 - x * x)),
    "acos": _arithmetic(np.arccos),
    "atan": _arithmetic(np.arctan),
    "atanh": _arithmetic(np.arctanh),
    "asinh": _arithmetic(np.arcsinh),
    "plogis": _arithmetic(arithmetic.special("expit")),
    "qlogis": _arithmetic(arithmetic.special("logit")),
    "pnorm": Function(arithmetic.pnorm),
    "qnorm": Function(arithmetic.qnorm),
    "ceiling": _arithmetic(np.ceil, keeps_dates=True),
    "trunc": _arithmetic(np.trunc, keeps_dates=True),
    "sign": _arithmetic(np.sign),
    "round": Function(arithmetic.rounded, keeps_dates=True),
    "signif": Function(arithmetic.signif),
    "findInterval": Function(arithmetic.find_interval, has_units=False),
    # Conditions
    "between": Function(arithmetic.between, takes=arguments.column, has_units=False),
    "near": Function(arithmetic.near),
    "xor": Function(arithmetic.xor),
    "is.na": Function(lambda x: Logical(is_missing(x).astype(float)), **_ANY_COLUMN),
    "is.finite": Function(lambda x: Logical(np.asarray(np.isfinite(x), float))),
    "complete.cases": Function(arithmetic.complete_cases, takes_lists=True, **_ANY_COLUMN),
    # Arithmetic across columns
    "rowMeans": Function(arithmetic.across_items(is_mean=True), takes_lists=True),
    "rowSums": Function(arithmetic.across_items(is_mean=False), takes_lists=True),
    "pmin": Function(
        arithmetic.extreme(np.minimum),
        keeps_dates=True,
        on_arrays=np.minimum,
        slopes=(
            lambda f, a, b: np.where(a <= b, 1.0, 0.0),
            lambda f, a, b: np.where(a > b, 1.0, 0.0),
        ),
    ),
    "pmax": Function(
        arithmetic.extreme(np.maximum),
        keeps_dates=True,
        on_arrays=np.maximum,
        slopes=(
            lambda f, a, b: np.where(a >= b, 1.0, 0.0),
            lambda f, a, b: np.where(a < b, 1.0, 0.0),
        ),
    ),
    # Choices and missing values
    "ifelse": _choice(
        categories.ifelse,
        on_arrays=np.where,
        slopes=(
            no_slope,
            lambda f, test, yes, no: np.where(test, 1.0, 0.0),
            lambda f, test, yes, no: np.where(test, 0.0, 1.0),
        ),
    ),
    "if_else": _choice(categories.if_else, other_names=("test", "yes", "no")),
    "case_when": _cases(categories.case_when),
    "case_match": _cases(categories.case_match, keeps_labels=True),
    "recode": _choice(categories.recode),
    "match": Function(categories.match, **_ANY_COLUMN),
    "coalesce": _choice(categories.coalesce),
    "replace_na": _choice(categories.replace_na),
    "na_if": _choice(categories.na_if),
    "replace": _choice(categories.replaced),
    # Summaries
    "mean": _summary(summaries.mean, keeps_dates=True),
    "median": _summary(summaries.summary_by("median"), keeps_dates=True),
    "var": _summary(summaries.summary_by("var")),
    "sum": _summary(summaries.summary_by("sum")),
    "prod": _summary(summaries.summary_by("prod")),
    "min": _summary(summaries.summary_by("min"), takes=arguments.sortable, keeps_dates=True),
    "max": _summary(summaries.summary_by("max"), takes=arguments.sortable, keeps_dates=True),
    "sd": _summary(summaries.summary_by("std")),
    "mad": _summary(summaries.mad),
    "IQR": _summary(summaries.iqr),
    "quantile": _summary(summaries.quantile, keeps_dates=True),
    "range": _summary(summaries.extremes),
    "cor": _summary(summaries.cor, needs_step=True),
    "weighted.mean": _summary(summaries.weighted_mean),
    "any": _summary(summaries.any_or_all(True), needs_step=True),
    "all": _summary(summaries.any_or_all(False), needs_step=True),
    "n": _summary(summaries.row_count, **_ANY_COLUMN),
    "length": _summary(summaries.length, **_ONLY_COMPARED),
    "n_distinct": _summary(summaries.n_distinct, takes_lists=True, **_ONLY_COMPARED),
    "first": _summary(whole_column.first_or_last(1), **_SAME_KIND),
    "last": _summary(whole_column.first_or_last(-1), **_SAME_KIND),
    "nth": _summary(summaries.nth, needs_step=True, **_SAME_KIND),
    "head": _summary(summaries.head_or_tail(1), needs_step=True, **_SAME_KIND),
    "tail": _summary(summaries.head_or_tail(-1), needs_step=True, **_SAME_KIND),
    "which.min": _summary(summaries.place_of_extreme("min"), needs_step=True),
    "which.max": _summary(summaries.place_of_extreme("max"), needs_step=True),
    "[": _summary(summaries.only_value, takes=arguments.anything, keeps_labels=True),
    "unique": _picker(summaries.distinct_rows, **_ANY_COLUMN),
    "na.omit": _picker(summaries.present_rows, **_ANY_COLUMN),
    "which": _picker(summaries.true_rows),
    # Ranks
    "rank": _ranking(whole_column.rank),
    "min_rank": _ranking(whole_column.ranker("min")),
    "dense_rank": _ranking(whole_column.ranker("dense")),
    "percent_rank": _ranking(whole_column.percent_rank),
    "cume_dist": _ranking(whole_column.cume_dist),
    "ntile": _ranking(whole_column.ntile),
    "desc": Function(whole_column.desc, takes=arguments.column),
    # The order of the rows
    "row_number": _ranking(whole_column.row_number, needs_step=True),
    "seq_along": _window(whole_column.seq_along, **_ONLY_COMPARED),
    "lag": _window(whole_column.shifter(-1), needs_step=True, takes_na=True, **_SAME_KIND),
    "lead": _window(whole_column.shifter(1), needs_step=True, takes_na=True, **_SAME_KIND),
    "rev": _window(whole_column.rev, needs_step=True, **_SAME_KIND),
    "duplicated": _window(whole_column.duplicated, takes_lists=True, **_ONLY_COMPARED),
    "cumsum": _window(whole_column.cumulative("cumsum"), needs_step=True),
    "cumprod": _window(whole_column.cumulative("cumprod"), needs_step=True),
    "cummin": _window(whole_column.cumulative("cummin"), needs_step=True, keeps_dates=True),
    "cummax": _window(whole_column.cumulative("cummax"), needs_step=True, keeps_dates=True),
    "cummean": _window(whole_column.cummean, needs_step=True),
    "cumany": _window(whole_column.cumulative_truth(True), needs_step=True),
    "cumall": _window(whole_column.cumulative_truth(False), needs_step=True),
    # Transforms of a whole column
    "scale": _transform(
        whole_column.scale, within_groups=whole_column.scale_in_groups, has_units=False
    ),
    "center": _transform(
        lambda x: whole_column.scale(x, scale=False),
        within_groups=partial(whole_column.scale_in_groups, scale=False),
    ),
    "poly": _transform(whole_column.poly, makes_basis=True),
    "ns": _transform(whole_column.ns, makes_basis=True),
    "bs": _transform(whole_column.bs, makes_basis=True),
    # Factors, and conversions between kinds
    "factor": _factor(categories.factor, aliases=("as.factor",)),
    "ordered": _factor(categories.ordered_factor, aliases=("as.ordered",)),
    "relevel": _factor(categories.relevel),
    "droplevels": _factor(categories.droplevels),
    "C": _factor(categories.patsy_factor),
    "Treatment": Function(lambda reference=None: reference),
    "cut": _window(categories.cut, has_units=False),
    "interaction": Function(categories.interaction, **_ANY_COLUMN),
    "as.numeric": Function(
        categories.as_numeric, ("as.double",), takes=arguments.anything, reads_text=True
    ),
    "as.integer": Function(categories.as_integer, takes=arguments.column, reads_text=True),
    "as.logical": Function(categories.as_logical, takes=arguments.column),
    "as.character": _of_text(text.text_by(str)),
    "parse_number": _of_text(text.parse_number),
    # Text
    "paste": _of_text(text.paster(" ")),
    "paste0": _of_text(lambda *values: text.paster("")(*values)),
    "str_c": _of_text(text.paster("")),
    "sprintf": _reader(text.sprintf),
    "substr": _of_text(text.substr),
    "substring": _of_text(text.substring),
    "str_sub": _of_text(text.str_sub),
    "word": _reader(text.word),
    "tolower": _of_text(text.text_by(str.lower), aliases=("str_to_lower",)),
    "toupper": _of_text(text.text_by(str.upper), aliases=("str_to_upper",)),
    "str_to_title": _of_text(text.text_by(text.title_case)),
    "nchar": _of_text(text.nchar, aliases=("str_length",)),
    "nzchar": _of_text(text.nzchar),
    "trimws": _of_text(text.trimws),
    "str_trim": _of_text(text.str_trim),
    "str_squish": _of_text(text.text_by(lambda written: " ".join(written.split()))),
    "str_pad": _of_text(text.str_pad),
    # Patterns in text
    "startsWith": _of_text(text.starts_with),
    "endsWith": _of_text(text.ends_with),
    "grepl": _of_text(text.grepl),
    "sub": _of_text(text.substituter(is_all=False)),
    "gsub": _of_text(text.substituter(is_all=True)),
    "str_detect": _of_text(text.detector("{}")),
    "str_starts": _of_text(text.detector("^{}")),
    "str_ends": _of_text(text.detector("{}$")),
    "str_replace": _of_text(text.replacer(is_all=False)),
    "str_replace_all": _of_text(text.replacer(is_all=True)),
    "str_remove": _of_text(text.remover(is_all=False)),
    "str_remove_all": _of_text(text.remover(is_all=True)),
    "str_extract": _of_text(text.str_extract),
    "str_count": _of_text(text.str_count),
    "str_split_i": _of_text(text.str_split_i),
    "fixed": Function(
        lambda pattern, ignore_case=False: text.Pattern(pattern.text, True, ignore_case)
    ),
    "regex": Function(
        lambda pattern, ignore_case=False: text.Pattern(pattern.text, False, ignore_case)
    ),
    # Reading and writing dates and times
    "as.Date": _reader(dates.as_date, aliases=("as_date",)),
    "as.POSIXct": _reader(dates.as_time, aliases=("strptime",)),
    "as_datetime": _reader(dates.as_datetime),
    **{order: _reader(dates.reader_in_order(order, has_time=False)) for order in _DATE_ORDERS},
    **{
        f"{order}_hms": _reader(dates.reader_in_order(order, True), aliases=(f"{order}_hm",))
        for order in _DATE_ORDERS
    },
    "hms": _reader(dates.clock_period, aliases=("hm",)),
    "make_date": Function(dates.make_date),
    "with_tz": _of_dates(dates.with_tz),
    "floor_date": _of_dates(dates.floor_date),
    "format": _of_dates(dates.format_dates, aliases=("strftime",)),
    # Parts of dates and times
    "date": _of_dates(lambda x: dates.as_date(x)),
    "year": _of_dates(dates.date_part(lambda times: times.year)),
    "quarter": _of_dates(dates.date_part(lambda times: times.quarter)),
    "month": _of_dates(dates.month),
    "week": _of_dates(dates.date_part(lambda times: (times.day_of_year - 1) // 7 + 1)),
    "isoweek": _of_dates(dates.date_part(lambda times: times.isocalendar().week.astype(float))),
    "yday": _of_dates(dates.date_part(lambda times: times.day_of_year)),
    "day": _of_dates(dates.date_part(lambda times: times.day), aliases=("mday",)),
    "wday": _of_dates(dates.wday),
    "weekdays": _of_dates(dates.weekdays),
    "hour": _reader(dates.clock_part(lambda times: times.hour)),
    "minute": _reader(dates.clock_part(lambda times: times.minute)),
    "second": _reader(dates.clock_part(lambda times: times.second + times.microsecond / 1e6)),
    # Lengths of time
    "difftime": _reader(dates.difftime),
    "interval": _reader(dates.interval),
    "time_length": Function(dates.time_length, takes=arguments.anything),
    "period_to_seconds": Function(lambda x: dates.time_length(x)),
    **{
        unit: Function(dates.period_of(unit), aliases=(f"d{unit}",))
        for unit in ("seconds", "minutes", "hours")
    },
    **{
        unit: Function(dates.calendar_period_of(unit))
        for unit in ("days", "weeks", "months", "years")
    },
    **{
        f"d{unit}": Function(dates.period_of(unit)) for unit in ("days", "weeks", "months", "years")
    },
}

# What to write for the functions of R that users try and that are not here
WRITTEN_OTHERWISE = {
    name: advice
    for names, advice in {
        "ave tapply aggregate group_by": "Give the step `by`, and write mean(x) or the like.",
        "apply rowwise c_across": "Across columns, write rowMeans(across(q1:q5)), pmax() "
        "or the like.",
        "sort order arrange": "Use `order_by` in first(), last() or lag(), or use rank().",
        "is.nan is.infinite": "Use is.finite() or is.na().",
        "isTRUE": "Write condition %in% TRUE.",
        "nrow": "Write n().",
        "strsplit str_split": 'Write str_split_i(x, "_", 1) for the first piece.',
        "fct_relevel fct_rev fct_recode fct_collapse": "Write relevel(), recode() or "
        "factor(x, levels = c(...)).",
        "Sys.Date today now": 'Write the date, as in as.Date("2024-01-31"), so that the result '
        "stays the same.",
    }.items()
    for name in names.split()
}

# Every name that can be called, aliases included
FUNCTIONS = {
    spelling: function
    for name, function in DECLARED.items()
    for spelling in (name, *function.aliases)
}

_DEFAULT_TRAITS = Function(lambda x: x)
# These two are parts of a formula's structure, so no expression can call them.
_FORMS_THAT_KEEP_LABELS = ("Surv", "strata")


def traits_named(name: str) -> Function:
    """Look up a function of the language by name. An unknown name has the default traits."""
    return FUNCTIONS.get(name, _DEFAULT_TRAITS)


def traits_of(node: Node) -> Function:
    """Look up the function that a node calls. A node that is no call has the default traits."""
    return traits_named(node.function) if isinstance(node, Call) else _DEFAULT_TRAITS


def uses_other_rows(expression: Node) -> bool:
    """Tell whether an expression's value in one row depends on other rows, as a rank does."""
    return any(map(_uses_other_rows_itself, walk(expression)))


def _uses_other_rows_itself(node: Node) -> bool:
    if isinstance(node, Chain):
        pairs = zip(node.operators, node.operands[1:], strict=True)
        return any(operator == "%in%" and is_column_of_choices(x) for operator, x in pairs)
    if traits_of(node).selects_columns:  # as in across(q1:q5, scale)
        names = (part.name for part in children_of(node)[1:] if isinstance(part, Name))
        return any(traits_named(name).scope != "row" for name in names)
    return traits_of(node).scope != "row"


def is_column_of_choices(node: Node) -> bool:
    """Tell whether the right side of %in% has a value for each row, and is no list of constants."""
    traits = traits_of(node)
    if traits.picks_rows or (isinstance(node, Call) and node.function == "["):
        return is_column_of_choices(children_of(node)[0])
    if traits.scope == "summary":
        return False
    return isinstance(node, Name) or any(map(is_column_of_choices, children_of(node)))


def names_by_code(calculation: Node) -> set[str]:
    """Return the columns that a calculation takes by their codes, should they have value labels.

    It does so in status == 1 and log(status), but not in status == "dead" or factor(status).
    """
    operands: list[Node] = []
    for node in walk(calculation):
        if isinstance(node, Call):
            if not traits_of(node).keeps_labels and node.function not in _FORMS_THAT_KEEP_LABELS:
                operands += node.arguments
        elif isinstance(node, Chain) and node.operators[0] != "~":
            constants = (part.value for part in walk(node) if isinstance(part, Constant))
            if not any(isinstance(value, str) for value in constants):
                operands += node.operands
    return {node.name for node in operands if isinstance(node, Name)}
