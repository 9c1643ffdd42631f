# Simulates data.csv and stores the REML fits of lme4 and nlme to it. From this directory: Rscript reference.R
#
# `sigma` is at each level of `arm`, and `std_error` is of the intercept, x and arm b, in that order.
suppressMessages({library(lme4); library(nlme); library(jsonlite)})
set.seed(1)

simulated <- function(subject, other = 0, other_sd = 0, spread = c(1, 1), arm = rep_len(1:2, length(subject))) {
  n <- length(subject)
  x <- round(rnorm(n), 3)
  effects <- rnorm(max(subject), 0, 2)[subject] + if (other_sd) rnorm(max(other), 0, other_sd)[other] else 0
  y <- 10 + 0.5 * x + 0.4 * (arm == 2) + effects + rnorm(n, 0, spread[arm])
  data.frame(subject, other, arm = c("a", "b")[arm], x, y = round(y, 3))
}

fitted <- function(d, random, by_arm) {
  if (by_arm) {
    fit <- lme(y ~ x + arm, d, random, weights = varIdent(form = ~ 1 | arm), method = "REML")
    spreads <- lapply(as.matrix(fit$modelStruct$reStruct), function(v) sigma(fit) * sqrt(drop(v)))
    sigmas <- sigma(fit) * coef(fit$modelStruct$varStruct, FALSE, allCoef = TRUE)[c("a", "b")]
  } else {
    fit <- lmer(reformulate(c("x", "arm", sprintf("(1 | %s)", names(random))), "y"), d, REML = TRUE)
    spreads <- lapply(VarCorr(fit), function(v) sqrt(v[1, 1]))
    sigmas <- rep(sigma(fit), 2)
  }
  list(
    by_arm = by_arm, random_effect_std = lapply(spreads, unname), sigma = unname(sigmas),
    estimate = unname(fixef(fit)), std_error = unname(sqrt(diag(as.matrix(vcov(fit)))))
  )
}

data <- list()
fits <- list()
add <- function(case, d, random = list(subject = ~1), by_arm = FALSE) {
  data[[case]] <<- cbind(case, d)
  fits[[case]] <<- fitted(d, random, by_arm)
}

for (rows in c(2, 3, 5)) add(paste0("rows_", rows), simulated(rep(1:20, each = rows)))
add("unbalanced", simulated(rep(1:25, sample(1:5, 25, TRUE))))
nested <- list(other = ~1, subject = ~1)
for (rows in c(2, 3, 5)) {
  add(paste0("nested_", rows), simulated(rep(1:24, each = rows), rep(1:8, each = 3 * rows), 3), nested)
  add(paste0("crossed_", rows), simulated(rep(1:24, each = rows), c(replicate(24, sample(8, rows))), 1.5), nested)
  # With two rows a subject, both are in one arm here; sigma_2_within has one in each.
  subject <- rep(1:30, each = rows)
  arm <- if (rows == 2) 1 + subject %% 2 else rep_len(1:2, length(subject))
  add(paste0("sigma_", rows), simulated(subject, spread = c(0.7, 1.6), arm = arm), by_arm = TRUE)
}
add("nested_sigma", simulated(rep(1:24, each = 4), rep(1:8, each = 12), 3, c(0.7, 1.6)), nested, TRUE)
add("sigma_2_within", simulated(rep(1:40, each = 2), spread = c(1, 1.8)), by_arm = TRUE)

write.csv(do.call(rbind, data), "data.csv", row.names = FALSE, quote = FALSE)
write_json(fits, "fits.json", auto_unbox = TRUE, digits = 7, pretty = TRUE)
