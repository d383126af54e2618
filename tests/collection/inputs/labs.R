# Writes labs.json: what R gives for the simulated labs.csv and for the guide's word study.
# Run it in this folder with `Rscript labs.R`.
suppressMessages({library(metafor); library(sandwich); library(psych); library(lme4); library(jsonlite)})
labs <- read.csv("labs.csv")
by_lab <- split(labs, labs$lab)

pooled <- function(parts, formula, term) {
  fits <- lapply(parts, function(rows) lm(formula, rows))
  yi <- sapply(fits, function(fit) coef(fit)[[term]])
  vi <- sapply(fits, function(fit) vcovHC(fit, "HC3")[term, term])
  fit <- rma(yi, vi, test = "knha", control = list(threshold = 1e-10))
  list(k = fit$k, estimate = fit$b[1], std_error = fit$se, ci_low = fit$ci.lb, p_value = fit$pval)
}
within <- function(sex) Filter(nrow, lapply(by_lab, function(rows) rows[rows$sex == sex, ]))
alpha_of <- function(rows) {
  items <- na.omit(rows[rows$passed == 1, paste0("q", 1:4)])
  list(n = nrow(items), alpha = psych::alpha(items)$total$raw_alpha)
}

folder <- "../../../docs/guide/word_study"
words <- merge(read.csv(file.path(folder, "trials.csv")), read.csv(file.path(folder, "people.csv")))
words$happy <- as.numeric(words$prime == "happy")
crossed <- lmer(rating ~ happy + (happy || id) + (happy | word), words)

write_json(list(
  versions = paste(R.version.string, "with metafor", packageVersion("metafor"), "psych",
                   packageVersion("psych"), "and lme4", packageVersion("lme4")),
  modifiers = list(
    "sex interaction male" = pooled(by_lab[1:5], y ~ group * sex + age, "grouptreated:sexmale"),
    "age interaction " = pooled(by_lab, y ~ group * age, "grouptreated:age"),
    "sex subgroup female" = pooled(within("female"), y ~ group + age, "grouptreated"),
    "sex subgroup male" = pooled(within("male"), y ~ group + age, "grouptreated")
  ),
  alpha = lapply(by_lab, alpha_of),
  crossed_std_error = coef(summary(crossed))["happy", "Std. Error"]
), "labs.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
