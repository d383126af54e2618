# Writes one_stage.json, the made-up data and the expected values of test_one_stage.py:
#   Rscript tests/meta/one_stage.R > tests/meta/one_stage.json
suppressMessages({library(survival); library(sandwich); library(metafor); library(clubSandwich); library(jsonlite)})
set.seed(11)
site <- rep(letters[1:8], c(90, 60, 70, 45, 30, 24, 40, 6))
n <- length(site)
d <- data.frame(site, g = rbinom(n, 1, 0.45), age = round(rnorm(n), 2), years = round(runif(n, 1, 3), 1))
d$event <- rbinom(n, 1, plogis(-2.9 + 0.9 * d$g + 0.4 * d$age))
d$count <- rpois(n, d$years * exp(-3 + 0.7 * d$g))
d$time <- ceiling(10 * d$years)
d$cost <- round(exp(0.5 * d$g + 0.2 * d$age + rnorm(n)), 2)
exact <- glm.control(epsilon = 1e-12, maxit = 200)

glm_fit <- function(formula, family) function(data) suppressWarnings(glm(formula, family, data, control = exact))
fits <- list(
  logistic = glm_fit(event ~ g + site, binomial),
  adjusted = glm_fit(event ~ g + site * age, binomial),
  numeric = glm_fit(event ~ age + site, binomial),
  probit = glm_fit(event ~ g + site, binomial("probit")),
  poisson = glm_fit(count ~ g + site + offset(log(years)), poisson),
  prevalence = glm_fit(event ~ 1, binomial),
  cox = function(data) coxph(Surv(time, event) ~ g + strata(site), data, robust = TRUE),
  linear = function(data) lm(cost ~ g + site * age, subset(data, site != "h")))  # h is too small for HC3
term <- function(name) switch(name, numeric = "age", prevalence = "(Intercept)", "g")
estimates <- Map(function(fit, name) unname(coef(fit(d))[term(name)]), fits, names(fits))

# The standard error within studies, the RESI, and the jackknife over the sites
logistic <- fits$logistic(d)
resi <- function(fit) unname(coef(fit)["g"] / sqrt(nobs(fit) * sandwich(fit)["g", "g"]))
p <- fitted(logistic)
information <- sapply(split(data.frame(g = d$g, w = p * (1 - p)), site), function(s) sum(s$w * (s$g - weighted.mean(s$g, s$w))^2))
h <- information / sum(information)
without <- lapply(letters[1:8], function(s) fits$logistic(d[site != s, ]))
informs <- h > 1e-6
jackknife <- function(value) sqrt(sum(((1 - h) * (sapply(without, value) - value(logistic))^2)[informs]))
linear <- fits$linear(d)

# CR2 for a random-effects mean, on the BCG trials of Colditz et al. (1994)
bcg <- escalc("OR", ai = tpos, bi = tneg, ci = cpos, di = cneg, data = metadat::dat.bcg)
random <- rma(yi, vi, data = bcg, control = list(threshold = 1e-12))
cr2 <- conf_int(random, vcov = "CR2", cluster = seq_len(nrow(bcg)))
tables <- with(bcg, data.frame(trial = factor(c(trial, trial)), g = rep(1:0, each = 13), yes = c(tpos, cpos), no = c(tneg, cneg)))

cat(toJSON(list(
  data = as.list(d), estimates = estimates,
  logistic = list(floor_se = sqrt(sandwich(logistic)["g", "g"]), std_error = jackknife(function(fit) coef(fit)["g"]),
                  resi = resi(logistic), resi_se = jackknife(resi)),
  cox_floor_se = sqrt(vcov(fits$cox(d))[1, 1]),
  d = unname(coef(linear)["g"] / sigma(linear)), residual_df = linear$df.residual,
  robust = list(yi = c(bcg$yi), vi = bcg$vi, estimate = cr2$beta, std_error = cr2$SE, df = cr2$df, ci_low = cr2$CI_L,
                floor_se = random$se),
  tables = sapply(c("logit", "log"), function(link) unname(coef(glm(cbind(yes, no) ~ g + trial, binomial(link), tables))["g"]), simplify = FALSE)
), auto_unbox = TRUE, digits = 12), "\n")
