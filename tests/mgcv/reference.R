# Simulates data.csv and stores mgcv's fits to it. From this directory: Rscript reference.R
#
# cases.yaml has the same models as specs. Parameters are stored in nestgam's terms (sigma, not its
# log or reciprocal), with delta-method standard errors, on every twentieth row.
suppressMessages(library(mgcv))
set.seed(1)
n <- 1000
kept <- seq(1, n, by = 20)

d <- data.frame(x = runif(n), z = runif(n), u = runif(n), idle = runif(n), v = runif(n, 0.5, 2))
d$g <- factor(sample(c("a", "b", "c"), n, TRUE))
d$h <- factor(sample(c("p", "q"), n, TRUE))
d$site <- factor(sprintf("s%02d", sample(25, n, TRUE)))
d$trials <- sample(3:12, n, TRUE)
d$w <- sample(rep(c(0.25, 0.5, 1.25, 2), n / 4))
lags <- paste0("lag_", 1:8)
d[lags] <- embed(as.numeric(arima.sim(list(ar = 0.5), n + 7)), 8)

d <- within(d, {
  f <- sin(2 * pi * x) + 2 * (z - 0.5)^2
  s <- 0.4 * cos(4 * u)
  level <- c(0, 0.5, -0.3)[g]
  noise <- function(sd = 0.5) rnorm(n, 0, sd)
  y <- f + level + 0.1 * (h == "q") + 0.15 * u + noise()
  y_positive <- exp(1 + f / 2) + noise(0.3)
  y_by <- level + v * sin(2 * pi * x) + sin(c(3, 5, 7)[g] * z) + noise()
  y_site <- f + rnorm(25, 0, 0.5)[site] + rnorm(25, 0, 0.4)[site] * v + noise()
  y_surface <- sin(4 * x) * cos(4 * z) + sin(3 * z) + noise(0.3)
  y_peak <- sin(3 * x) + 2 * exp(-200 * (x - 0.6)^2) + noise(0.3)
  y_lag <- drop(sin(as.matrix(d[lags])) %*% exp(-(1:8) / 3)) + noise()
  y_scale <- f + noise(0.5 * exp(s))
  y_shash <- f + 0.5 * exp(s) * 0.8 * sinh((asinh(rnorm(n)) + z - 0.2) / 0.8)
  y_t <- f + 0.4 * rt(n, 4)
  y_gamma <- rgamma(n, 5, scale = exp(f / 2) / 5)
  y_gamma_scale <- rgamma(n, 5 * exp(2 * s), scale = exp(f / 2) / 5 / exp(2 * s))
  y_beta <- rbeta(n, 20 * plogis(f), 20 * plogis(-f))
  y_count <- rpois(n, exp(1 + f / 2 + level))
  y_rate <- rpois(n, v * exp(1 + f / 2))
  y_binary <- rbinom(n, 1, plogis(1.5 * f))
  y_binomial <- rbinom(n, trials, plogis(f - 0.5))
  y_nb <- rnbinom(n, size = 3, mu = exp(1.5 + f / 2))
  y_hurdle <- rbinom(n, 1, 1 - exp(-exp(2 * s))) * qpois(runif(n, exp(-exp(1 + f / 2)), 1), exp(1 + f / 2))
  y_class <- max.col(cbind(0, 1.5 * f, 3 * s) - log(-log(matrix(runif(3 * n), n)))) - 1
  y_tweedie <- rTweedie(exp(0.5 + f / 2), p = 1.5, phi = 1)
  y_gev <- f + 0.5 * exp(s) * ((-log(runif(n)))^-0.1 - 1) / 0.1
  y_gumbel <- f - 0.5 * exp(s) * log(-log(runif(n)))
  rm(f, s, level, noise)
})
d[] <- lapply(d, function(column) if (is.numeric(column)) signif(column, 4) else column)
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)
# mgcv's two-dimensional thin plate depends on the coordinates' unit. This is the one that nestgam works in.
d[c("x_unit", "z_unit")] <- d[c("x", "z")] / sqrt((var(d$x) + var(d$z)) * (n - 1) / n)
d$value <- as.matrix(d[lags])
d$lag <- col(d$value)

# Vp with the observed information in place of the expected.
observed_covariance <- function(fit, curvature) {
  design <- model.matrix(fit)
  precision <- crossprod(design, curvature * design)
  for (j in seq_along(fit$smooth)) {
    own <- with(fit$smooth[[j]], first.para:last.para)
    precision[own, own] <- precision[own, own] + fit$sp[j] * fit$smooth[[j]]$S[[1]] / fit$sig2
  }
  solve(precision)
}

fits <- list()
# `parameters` maps the matrix of predictors to named parameters; `constants` are those that mgcv keeps outside it.
# `curvature` is minus each row's second derivative of the log-density in eta, for families whose Vp has its expectation.
store <- function(case, formula, family = gaussian(), parameters = NULL, constants = NULL, curvature = NULL, ...) {
  fit <- do.call(gam, list(formula, family = family, data = d, method = "REML", ...))
  if (is.null(parameters)) parameters <- function(eta) cbind(mu = fit$family$linkinv(eta[, 1]))
  if (identical(fit$family$family, "gaussian")) constants <- function(fit) list(sigma = sqrt(fit$sig2))
  eta <- as.matrix(predict(fit, d[kept, ]))
  design <- predict(fit, d[kept, ], type = "lpmatrix")
  owned <- if (is.null(attr(design, "lpi"))) list(seq_len(ncol(design))) else attr(design, "lpi")
  values <- parameters(eta)
  if (case == "twlss") fit$Vc <- NULL # its optimiser makes no correction, and Vc is a copy of Vp
  observed <- if (!is.null(curvature)) observed_covariance(fit, curvature(fit))
  described <- lapply(setNames(nm = colnames(values)), function(name) {
    jacobian <- design
    for (j in seq_along(owned)) {
      step <- 1e-6 * (col(eta) == j)
      slope <- (parameters(eta + step) - parameters(eta - step))[, name] / 2e-6
      jacobian[, owned[[j]]] <- slope * design[, owned[[j]]]
    }
    error <- function(covariance) if (!is.null(covariance)) unname(sqrt(rowSums(jacobian %*% covariance * jacobian)))
    Filter(length, list(
      value = unname(values[, name]), se = error(fit$Vp), se_corrected = error(fit$Vc), se_observed = error(observed)
    ))
  })
  tests <- summary(fit)
  p_values <- as.list(c(tests$pTerms.pv, tests$s.pv))
  names(p_values) <- gsub("_unit", "", c(rownames(tests$pTerms.table), rownames(tests$s.table)))
  fits[[case]] <<- Filter(length, list(
    edf = sum(fit$edf), aic = AIC(fit), constants = if (!is.null(constants)) constants(fit),
    p_values = p_values, parameters = described
  ))
}

# Terms
store("linear", y ~ x + z + u + idle)
store("linear_by_number", y_by ~ v + v:x)
store("linear_by_factor", y_by ~ g + g:z)
store("factor", y ~ g + h + s(x))
store("factor_interaction", y ~ g * h + s(x))
store("offset", y_rate ~ offset(log(v)) + s(x) + s(z), poisson())
store("weights_gaussian", y ~ g + s(x) + s(z), weights = d$w)
store("weights_poisson", y_count ~ g + s(x) + s(z), poisson(), weights = d$trials)
store("random_intercept", y_site ~ s(x) + s(site, bs = "re"))
store("random_slope", y_site ~ s(x) + v + s(site, bs = "re") + s(site, v, bs = "re"))
store("random_weak", y_count ~ g + s(x) + s(site, bs = "re"), poisson())
store("thin_plate", y ~ g + s(x) + s(z))
store("thin_plate_weak", y ~ g + h + s(x) + s(z) + s(u) + s(idle))
store("thin_plate_2d", y_surface ~ s(x, z))
store("thin_plate_2d_unit", y_surface ~ s(x_unit, z_unit))
store("cubic", y ~ g + s(x, bs = "cr") + s(z, bs = "cr", k = 6))
store("pspline", y ~ g + s(x, bs = "ps", k = 15) + s(z, bs = "ps"))
store("cyclic", y ~ g + s(x, bs = "cc"))
store("cyclic_period", y ~ g + s(x, bs = "cc", k = 12), knots = list(x = c(0, 1)))
store("adaptive", y_peak ~ s(x, bs = "ad", k = 30))
store("tensor", y_surface ~ te(x, z))
store("tensor_margins", y_surface ~ te(x, z, bs = c("tp", "ps"), k = c(6, 7)))
store("tensor_interaction", y_surface ~ s(x) + s(z) + ti(x, z))
store("by_number", y_by ~ g + s(x, by = v))
store("by_factor", y_by ~ g + s(x, by = v) + s(z, by = g))
store("shrink", y ~ g + s(x) + s(z) + s(u) + s(idle), select = TRUE)
store("shrink_cubic", y ~ g + s(x, bs = "cr") + s(z, bs = "cr") + s(idle, bs = "cr"), select = TRUE)
store("shrink_2d", y_surface ~ s(x_unit, z_unit), select = TRUE)
store("shrink_tensor", y_surface ~ te(x, z), select = TRUE)
store("fixed_lambda", y_count ~ g + s(x, sp = 0.5), poisson())
store("unpenalised", y_count ~ g + s(x, k = 6, fx = TRUE), poisson())
store("distributed_lag", y_lag ~ te(value, lag))

# Families. Floors and ridges that nestgam does not have are switched off.
location_scale <- function(eta) cbind(mu = eta[, 1], sigma = exp(eta[, 2]))
theta <- function(fit) fit$family$getTheta(TRUE)
plain <- list("identity", "identity")
store("gaussian_log", y_positive ~ s(x) + s(z), gaussian("log"), mustart = pmax(d$y_positive, 1))
store("gaulss", list(y_scale ~ s(x) + s(z), ~ s(u)), gaulss(b = 0), location_scale)
store("gaulss_constant", list(y ~ g + s(x) + s(z), ~1), gaulss(b = 0), location_scale)
store(
  "gaulss_random_slope", list(y_site ~ s(x) + v + s(site, bs = "re") + s(site, v, bs = "re"), ~1),
  gaulss(b = 0), location_scale
)
store(
  "shash", list(y_shash ~ s(x) + s(z), ~ s(u), ~z, ~1), shash(b = 1e-9, phiPen = 0),
  function(eta) cbind(location_scale(eta), epsilon = eta[, 3], delta = exp(eta[, 4]))
)
store(
  "scat", y_t ~ s(x) + s(z), scat(),
  constants = function(fit) list(nu = theta(fit)[1], sigma = theta(fit)[2]),
  curvature = function(fit) {
    width <- theta(fit)[1] * theta(fit)[2]^2
    squares <- (fit$y - fitted(fit))^2
    (theta(fit)[1] + 1) * (width - squares) / (width + squares)^2
  }
)
store(
  "gamma", y_gamma ~ s(x) + s(z), Gamma("log"),
  constants = function(fit) list(phi = fit$reml.scale), curvature = function(fit) fit$y / fitted(fit) / fit$sig2
)
store("gamma_inverse", y_gamma ~ s(x) + s(z), Gamma(), constants = function(fit) list(phi = fit$reml.scale))
store(
  "gammals", list(y_gamma_scale ~ s(x) + s(z), ~ s(u)), gammals(plain),
  function(eta) cbind(mu = exp(eta[, 1]), phi = exp(eta[, 2]))
)
store("betar", y_beta ~ s(x) + s(z), betar(), constants = function(fit) list(phi = theta(fit)))
store("poisson", y_count ~ g + s(x) + s(z), poisson())
store("poisson_sqrt", y_count ~ g + s(x) + s(z), poisson("sqrt"), curvature = function(fit) 2 + 2 * fit$y / fitted(fit))
store("binary", y_binary ~ s(x) + s(z), binomial())
for (link in c("logit", "probit", "cloglog", "cauchit")) {
  store(paste0("binomial_", link), cbind(y_binomial, trials - y_binomial) ~ s(x) + s(z), binomial(link))
}
store("nb", y_nb ~ s(x) + s(z), nb(), constants = function(fit) list(theta = theta(fit)))
store(
  "ziplss", list(y_hurdle ~ s(x) + s(z), ~ s(u)), ziplss(),
  function(eta) cbind(mu = exp(eta[, 1]), pi = 1 - exp(-exp(eta[, 2])))
)
store("multinom", list(y_class ~ s(x) + s(z), ~ s(u)), multinom(K = 2), function(eta) {
  odds <- cbind("0" = 1, "1" = exp(eta[, 1]), "2" = exp(eta[, 2]))
  odds / rowSums(odds)
})
store("tw", y_tweedie ~ s(x) + s(z), tw(), constants = function(fit) list(phi = fit$reml.scale, power = theta(fit)))
store(
  "twlss", list(y_tweedie ~ s(x) + s(z), ~1, ~u), twlss(),
  function(eta) cbind(mu = exp(eta[, 1]), phi = exp(eta[, 3]), power = 1.01 + 0.98 * plogis(eta[, 2]))
)
store(
  "gevlss", list(y_gev ~ s(x) + s(z), ~ s(u), ~1), gevlss(),
  function(eta) cbind(location_scale(eta), xi = 1.5 * plogis(eta[, 3]) - 1)
)
store("gumbls", list(y_gumbel ~ s(x) + s(z), ~ s(u)), gumbls(plain), location_scale)

lines <- sprintf('"%s": %s', names(fits), sapply(fits, jsonlite::toJSON, auto_unbox = TRUE, digits = I(7)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "fits.json")
