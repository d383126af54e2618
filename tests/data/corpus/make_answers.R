# Makes study.csv, sites.csv and answers.json.gz: what R gives for the expressions of written.txt,
# for generated expressions, and for generated chains of steps.
#   LC_ALL=C.UTF-8 TZ=UTC Rscript tests/data/corpus/make_answers.R tests/data/corpus
suppressMessages({library(dplyr); library(tidyr); library(stringr); library(lubridate); library(readr)})
setwd(commandArgs(TRUE)[1])
set.seed(25)
options(dplyr.summarise.inform = FALSE)

# The data ------------------------------------------------------------------------------------------

gaps <- function(x, count) replace(x, sample(length(x), count), NA)
one_of <- function(x) x[[sample(length(x), 1)]]
study <- tibble(
  id = rep(c(3, 1, 4, 2), 4), visit = rep(c(1, 2, 3, 4), each = 4),
  g = sample(rep(c("a", "b", "c"), length.out = 16)), sex = gaps(sample(c("f", "m"), 16, TRUE), 3),
  x = round(runif(16, 5, 45), 2), y = gaps(round(rnorm(16, 5, 2), 1), 3),
  k = as.numeric(sample(rep(1:5, length.out = 16))),
  q1 = gaps(sample(5, 16, TRUE) + 0, 4), q2 = gaps(sample(5, 16, TRUE) + 0, 4), q3 = gaps(sample(5, 16, TRUE) + 0, 2),
  ok = gaps(runif(16) < 0.6, 2),
  d1 = as.Date(c("2020-02-29", "2021-01-31", "2022-12-31", format(as.Date("2020-01-01") + sample(1400, 13)))),
  d2 = gaps(d1 + sample(-50:900, 16), 2), dmy = format(d1 + 20, "%d/%m/%Y"),
  packed = as.numeric(format(d1, "%Y%m%d")),
  t1 = as.POSIXct("2021-01-01", tz = "UTC") + sample(6e7, 16), t2 = t1 + sample(c(45, 300, 300, 7260), 16, TRUE),
  clock = sprintf("%02d:%02d", sample(0:23, 16), sample(0:59, 16)),
  code = sample(rep(c("sub-01_a", "sub-12_b", "ctl-7", "Week 12", "dose 2.5 mg", "Zürich3", "S4_x_y", NA), 2)),
  long = paste0("2024011500000000", sprintf("%02d", c(1:15, 3))))
study[c(2, 7), c("q1", "q2")] <- NA
sites <- tibble(id = c(4, 1, 2, 9), size = c(120, 80, NA, 15))
write.csv(study, "study.csv", row.names = FALSE, na = "", quote = FALSE)
write.csv(sites, "sites.csv", row.names = FALSE, na = "", quote = FALSE)

# The differences of the manual's list that can touch any expression, as R functions ----------------

skipping <- function(f) function(x, ..., na.rm = TRUE) f(x, ..., na.rm = na.rm)
present_end <- function(f) function(x, order_by = seq_along(x), ...) f(x[!is.na(x)], order_by[!is.na(x)], ...)
unless_empty <- function(f) function(x, na.rm = TRUE) if (all(is.na(x))) x[NA_integer_] else f(x, na.rm = na.rm)
unless_missing <- function(f) function(..., sep = NULL) {
  text <- if (is.null(sep)) f(...) else f(..., sep = sep)
  replace(text, Reduce(`|`, lapply(list(...), is.na)), NA)
}
differences <- list(
  "missing values" = c(
    lapply(list(mean = mean, sd = sd, var = var, sum = sum, mad = mad, IQR = IQR, quantile = quantile), skipping),
    median = function(x, na.rm = TRUE) stats::median(x, na.rm),
    min = unless_empty(min), max = unless_empty(max), first = present_end(first), last = present_end(last),
    rank = function(x, ..., na.last = "keep") base::rank(x, ..., na.last = na.last)),
  "paste" = list(paste = unless_missing(paste), paste0 = unless_missing(paste0)))

# Running R -----------------------------------------------------------------------------------------

cells <- function(x) {
  if (is.difftime(x)) x <- as.numeric(x)
  if (!is.numeric(x)) return(as.list(as.character(x)))
  lapply(as.vector(x), function(v) if (is.nan(v)) "NaN" else if (is.infinite(v)) "Inf" else v)
}
run <- function(code, shown, functions = list()) {
  tryCatch(shown(suppressWarnings(eval(str2lang(code), list2env(functions, parent = globalenv())))), error = function(e) NULL)
}
# R's own answer, and the answer under the listed differences if that is another
answers <- function(code, shown) {
  plain <- run(code, shown)
  listed <- run(code, shown, do.call(c, unname(differences)))
  if (identical(plain, listed)) return(list(r = plain))
  matters <- function(name) !identical(listed, run(code, shown, do.call(c, unname(differences[names(differences) != name]))))
  needed <- Filter(matters, names(differences))
  list(r = plain, listed = listed, differences = as.list(if (length(needed)) needed else names(differences)))
}
new_column <- function(table) {
  v <- table$v
  c(list(values = cells(v)), if (is.factor(v)) list(levels = as.list(levels(droplevels(v)))))
}
grouped <- function(by) if (length(by)) sprintf("group_by(%s) |> ", paste(by, collapse = ", ")) else ""
mutation <- function(text, by) sprintf("study |> %smutate(v = %s)", grouped(by), text)

written_case <- function(line) {
  parts <- str_match(line, "^(! )?(.*?)(?: @ (\\w+))?(?: => (.*)| ~~ ([^:]+): (.*))?$")[1, ]
  by <- na.omit(parts[4])
  case <- list(text = parts[3], by = as.list(by))
  if (!is.na(parts[2])) return(c(case, refused = TRUE))
  if (is.na(parts[6])) return(c(case, answers(mutation(coalesce(parts[5], parts[3]), by), new_column)))
  c(case, list(r = run(mutation(parts[3], by), new_column), listed = run(mutation(parts[7], by), new_column),
               differences = list(parts[6])))
}

# Generated expressions: each capital letter in braces is filled with an expression of its kind -----

forms <- list(
  N = c("({N} + {N})", "({N} - {N})", "{N} * {N}", "{N} / (abs({N}) + 1)", "(-{N})", "({N})^2", "sqrt(abs({N}))",
        "log1p(abs({N}))", "pmin({N}, {N})", "pmax({N}, {N}, na.rm = TRUE)", "ifelse({L}, {N}, {N})",
        "coalesce({C}, {N})", "case_when({L} ~ {C}, {L} ~ {C}, TRUE ~ {C})", "as.numeric({L})", "as.integer({C})",
        "round({C} / 4, 1)", "floor({C})", "({C} %% 3)", "({C} %/% 2)", "mean({C}, na.rm = TRUE)", "median({C})",
        "sum({C}, na.rm = FALSE)", "sum({L}, na.rm = TRUE)", "max({C})", "sd({C})", "mad({C})", "IQR({C})",
        "first({C})", "nth({C}, 2)", "{C}[1]", "sum({C}[{L}], na.rm = TRUE)", "lag({C})", "lead({C}, default = 0)",
        "cumsum({C})", "cummax({C})", "rank({C})", "dense_rank({C})", "ntile({C}, 3)", "row_number()", "n()",
        "n_distinct({T})", "nchar({T})", "na_if({C}, 3)", "replace_na({C}, 0)", "rowSums(cbind({C}, {C}), na.rm = TRUE)",
        "rowMeans(cbind({C}, {C}))", "year({D})", "wday({D})", "as.numeric({D} - {D})"),
  L = c("({C} > {C})", "({C} <= 3)", "({C} == {C})", "({L} & {L})", "({L} | {L})", "(!{L})", "is.na({C})", "is.na({T})",
        "({C} %in% c(1, 2, NA))", "({C} %in% {C})", "({T} == \"a\")", "({T} %in% c(\"a\", \"f\"))", "between({C}, 2, 4)",
        "({L} & any({L}))", "({L} | all({L}, na.rm = TRUE))", "duplicated({T})", "grepl(\"[ab]\", {T})",
        "str_detect({T}, \"^[a-f]\")", "({D} < {D})", "complete.cases({C}, {T})", "xor({L}, {L})", "lag({L})"),
  T = c("paste({T}, {C})", "paste0({T}, {T})", "str_c({T}, \"-\", {T})", "substr({T}, 1, 2)", "tolower({T})",
        "if_else({L}, {T}, {T})", "coalesce({T}, \"none\")", "gsub(\"[aeiou]\", \"\", {T})", "sub(\"^(.)\", \"\\\\1\\\\1\", {T})",
        "str_extract({T}, \"[a-z]+\")", "lag({T})", "na_if({T}, \"a\")", "format({D}, \"%m\")",
        "case_when({L} ~ \"p\", {L} ~ {T})"),
  D = c("({D} + k)", "({D} - days(10))", "pmax({D}, {D})", "coalesce({D}, {D})", "lag({D})", "if_else({L}, {D}, {D})",
        "floor_date({D}, \"month\")", "({D} %m+% months(2))"))
leaves <- list(N = c("x", "y", "k", "q1", "2", "0.5"), C = c("x", "y", "k", "q1", "q2", "q3"),
               L = c("ok", "(y > 5)", "(k < 3)"), T = c("g", "sex", "tolower(code)"), D = c("d1", "d2", "dmy(dmy)"))
generated <- function(kind, depth, forms, leaves) {
  if (depth == 0 || is.null(forms[[kind]])) return(one_of(leaves[[kind]]))
  text <- one_of(forms[[kind]])
  while (!is.na(hole <- str_extract(text, "\\{[A-Z]\\}"))) {
    at <- str_locate(text, fixed(hole))
    str_sub(text, at[1], at[2]) <- generated(substr(hole, 2, 2), sample(0:(depth - 1), 1), forms, leaves)
  }
  text
}
generated_case <- function(text) {
  by <- one_of(list(NULL, "id", "g"))
  c(list(text = text, by = as.list(by)), answers(mutation(text, by), new_column))
}

# Generated chains: each step is written both for a config and for dplyr ----------------------------

chain_case <- function() {
  numbers <- c("x", "y", "k", "q1", "q2")
  keys <- c("id", "g", "visit")
  rows_by <- c("id", "visit")  # the columns that tell the rows apart
  code <- "study |> select(id, visit, g, x, y, k, q1, q2)"
  steps <- list()
  only_numbers <- lapply(forms[c("N", "L")], function(all) grep("\\{[TD]\\}", all, value = TRUE, invert = TRUE))
  add <- function(step, call) { steps[[length(steps) + 1]] <<- step; code <<- paste(code, "|>", call, "|> ungroup()") }
  for (place in seq_len(sample(2:4, 1))) {
    known <- list(N = numbers, C = numbers, L = sprintf("(%s > 2.05)", numbers))
    by <- one_of(list(NULL, one_of(keys)))
    name <- paste0("v", place)
    kind <- sample(c("derive", "filter", "summarise", "join", "longer", "wider"), 1, prob = c(4, 3, 2, 1, 1, 1))
    if (kind == "join" && "id" %in% keys && !grepl("left_join", code)) {
      add(list(join = list(path = "sites.csv", by = "id")), "left_join(sites, by = \"id\")")
      numbers <- c(numbers, "size")
    } else if (kind == "longer" && all(c("q1", "q2") %in% numbers)) {
      add(list(longer = list(columns = c("q1", "q2"), names_to = "item", values_to = "answer")),
          "pivot_longer(c(q1, q2), names_to = \"item\", values_to = \"answer\")")
      numbers <- c(setdiff(numbers, c("q1", "q2")), "answer"); keys <- c(keys, "item"); rows_by <- c(rows_by, "item")
    } else if (kind == "wider" && length(rows_by) > 1) {
      value <- one_of(numbers); from <- tail(rows_by, 1); keys <- rows_by <- head(rows_by, -1)
      add(list(wider = list(id = as.list(keys), names_from = from, values_from = value, names_prefix = name)),
          sprintf("pivot_wider(id_cols = c(%s), names_from = %s, values_from = %s, names_prefix = \"%s\")",
                  toString(keys), from, value, name))
      numbers <- setdiff(run(code, names), keys)
      if (!length(numbers)) break
    } else if (kind == "summarise") {
      keys <- rows_by <- sample(keys, min(length(keys), sample(2, 1)))
      summaries <- c("mean(%s, na.rm = TRUE)", "sum(%s, na.rm = FALSE)", "max(%s)", "last(%s)", "n_distinct(%s)", "%s[1]")
      texts <- sprintf(sample(summaries, 2), c(one_of(numbers), one_of(numbers)))
      numbers <- paste0(name, c("a", "b"))
      add(list(summarise = list(by = as.list(keys), columns = as.list(setNames(texts, numbers)))),
          sprintf("%ssummarise(%s)", grouped(keys), toString(paste(numbers, "=", texts))))
    } else if (kind == "filter") {
      text <- generated("L", 2, only_numbers, known)
      add(list(filter = list(keep = text, by = as.list(by))), sprintf("%sfilter(%s)", grouped(by), text))
    } else {
      # Rounding keeps later comparisons from hanging on the last bit of a sum.
      text <- sprintf("round(as.numeric(%s), 6)", generated("N", 2, only_numbers, known))
      add(list(derive = list(by = as.list(by), columns = setNames(list(text), name))),
          sprintf("%smutate(%s = %s)", grouped(by), name, text))
      numbers <- c(numbers, name)
    }
  }
  c(list(steps = steps), answers(code, function(table) if (nrow(table)) lapply(table, cells)))
}

lines <- grep("^(#|$)", readLines("written.txt", encoding = "UTF-8"), value = TRUE, invert = TRUE)
texts <- unique(replicate(620, generated(sample(c("N", "L", "T", "D"), 1, prob = c(5, 3, 2, 1)), 3, forms, leaves)))
has_answer <- function(case) !is.null(if (is.null(case$differences)) case$r else case$listed)
corpus <- list(
  versions = lapply(setNames(nm = c("base", "dplyr", "tidyr", "stringr", "lubridate", "readr")), function(p) format(packageVersion(p))),
  written = lapply(lines, written_case),
  generated = Filter(has_answer, lapply(texts, generated_case)),
  chains = Filter(has_answer, replicate(310, chain_case(), simplify = FALSE)))
file <- gzfile("answers.json.gz", "w", compression = 9)
writeLines(jsonlite::toJSON(corpus, auto_unbox = TRUE, digits = I(12), na = "null", null = "null"), file)
close(file)
