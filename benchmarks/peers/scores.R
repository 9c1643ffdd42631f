# Test scores as nestgam defines them: log-score and CRPS are sums, RMSE is of the mean, MAE of the median.

test_scores <- function(y, log_density, crps, centre, median) {
  list(
    n_test = length(y), log_score = -sum(log_density), crps = sum(crps),
    rmse = sqrt(mean((y - centre)^2)), mae = mean(abs(y - median))
  )
}

gaussian_scores <- function(y, mu, sigma) {
  z <- (y - mu) / sigma
  crps <- sigma * (z * (2 * pnorm(z) - 1) + 2 * dnorm(z) - 1 / sqrt(pi))
  test_scores(y, dnorm(y, mu, sigma, log = TRUE), crps, mu, mu)
}

# Both peers give the columns mu, log sigma, epsilon and log delta, of
# y = mu + sigma delta sinh((asinh(z) + epsilon) / delta) with z standard normal.
shash_scores <- function(y, parameters) {
  mu <- parameters[, 1]
  sigma <- exp(parameters[, 2])
  epsilon <- parameters[, 3]
  delta <- exp(parameters[, 4])
  quantile_at <- function(z) mu + sigma * delta * sinh((asinh(z) + epsilon) / delta)

  # The CRPS is twice the pinball loss, integrated over the levels pnorm(z).
  step <- 0.01
  crps <- centre <- 0
  for (z in seq(-8, 8, by = step)) {
    q <- quantile_at(z)
    centre <- centre + step * dnorm(z) * q
    crps <- crps + step * dnorm(z) * 2 * ((y < q) - pnorm(z)) * (q - y)
  }

  u <- (y - mu) / (sigma * delta)
  angle <- delta * asinh(u) - epsilon
  log_density <- dnorm(sinh(angle), log = TRUE) + log(cosh(angle)) - log1p(u^2) / 2 - log(sigma)
  test_scores(y, log_density, crps, centre, quantile_at(0))
}
