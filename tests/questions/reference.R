# Simulates data.csv and stores what mgcv's lpmatrix says of it. From this directory: Rscript reference.R
suppressMessages({library(mgcv); library(jsonlite)})
set.seed(1)
n <- 400
d <- data.frame(day = 1:n, x = round(runif(n), 3), z = round(runif(n), 3), g = factor(sample(c("a", "b"), n, TRUE)))
d$subject <- factor(sprintf("s%02d", sample(20, n, TRUE)))
d$temp <- round(15 + 4 * as.numeric(arima.sim(list(ar = 0.6), n)), 2)
d$size <- round(runif(n, 1, 3), 2)
lags <- sapply(0:5, function(l) c(rep(NA, l), head(d$temp, n - l)))
d$event <- rbinom(n, 1, plogis(2 * sin(5 * d$x) + d$z - 0.5))
d$y <- round(sin(6 * d$x) * (1 + (d$g == "b")) + rnorm(n, 0, 0.5), 3)
d$score <- round(2 * d$x + rnorm(20)[d$subject] + rnorm(20)[d$subject] * d$x + rnorm(n, 0, 0.5), 3)
heat <- drop(((ifelse(is.na(lags), 15, lags) - 15) / 8)^2 %*% (0.2 * 0.6^(0:5)))
d$count <- rpois(n, d$size * exp(2.5 + heat))
d$amount <- round(rgamma(n, 4, 4 / exp(sin(5 * d$x))), 4)
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

linear <- function(fit, rows) list(
  estimate = I(unname(drop(rows %*% coef(fit)))), std_error = I(unname(sqrt(rowSums((rows %*% vcov(fit)) * rows)))),
  deviance_explained = summary(fit)$dev.expl
)
design <- function(fit, new, ...) predict(fit, new, type = "lpmatrix", ...)
x <- c(0.1, 0.3, 0.9)

fit <- gam(event ~ s(x) + s(z), binomial, d, method = "REML")
contrast <- linear(fit, design(fit, data.frame(x, z = 0.5)) - design(fit, data.frame(x = rep(0.5, 3), z = 0.5)))

fit <- gam(y ~ g + s(x, by = g), data = d, method = "REML")
slope <- linear(fit, (design(fit, data.frame(x = x + 1e-5, g = "b")) - design(fit, data.frame(x = x - 1e-5, g = "b"))) / 2e-5)
difference <- linear(fit, design(fit, data.frame(x, g = "b")) - design(fit, data.frame(x, g = "a")))

fit <- gam(score ~ x + s(subject, bs = "re") + s(subject, x, bs = "re"), data = d, method = "REML")
population <- linear(fit, design(fit, data.frame(x, subject = "s01"), exclude = c("s(subject)", "s(subject,x)")))

kept <- 6:n
past <- list(count = d$count[kept], size = d$size[kept], X = lags[kept, ], L = matrix(1:6, length(kept), 6, TRUE))
fit <- gam(count ~ te(X, L) + offset(log(size)), poisson, past, method = "REML")
held <- function(v) design(fit, list(X = matrix(v, 3, 6), L = matrix(1:6, 3, 6, TRUE), size = rep(1, 3)))
cumulative <- linear(fit, held(c(6, 20, 25)) - held(15))

fit <- gam(amount ~ s(x), Gamma("log"), d, method = "REML")
# mgcv reports Fletcher's scale, and not the one that REML found.
fit$Vp <- fit$Vp * fit$reml.scale / fit$sig2
amount <- linear(fit, design(fit, data.frame(x)) - design(fit, data.frame(x = rep(0.5, 3))))

found <- mget(c("contrast", "slope", "difference", "population", "cumulative", "amount"))
write_json(found, "answers.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)
