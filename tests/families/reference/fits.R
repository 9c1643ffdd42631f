# Writes data.csv and fits.json, which test_peers.py compares with. Run it from this directory.
library(mgcv)
library(survival)
set.seed(1)
n <- 400
d <- data.frame(x = round(runif(n), 3), z = round(rnorm(n), 3), cap = round(runif(n, 2, 3.5), 2))
line <- 2 * d$x + 0.5 * d$z
d$normal <- round(pmin(pmax(line + rnorm(n), 0.5), d$cap), 4)
d$heavy <- round(pmin(pmax(line + 0.7 * rt(n, 4), 0.5), d$cap), 4)
d$life <- signif(pmin(exp(line) * rweibull(n, 1.5), 3 * d$cap), 5)
d$rating <- cut(2 * sin(5 * d$x) + 0.7 * d$z + rlogis(n), c(-Inf, -1, 0, 1.2, 2, Inf), labels = FALSE)
d$trials <- sample(3:15, n, TRUE)
d$share <- round(rbinom(n, d$trials, plogis(2 * sin(5 * d$x))) / d$trials, 4)
write.csv(d, "data.csv", row.names = FALSE)

both <- function(y) Surv(ifelse(y <= 0.5, NA, y), ifelse(y >= d$cap, NA, y), type = "interval2")
of <- function(m) list(estimate = c(coef(m), log(m$scale)), error = sqrt(diag(vcov(m))), loglik = m$loglik[2])
t_fit <- function(nu) survreg(both(heavy) ~ x + z, d, dist = "t", parms = nu)
nu <- optimize(function(nu) t_fit(nu)$loglik[2], c(2.1, 30), maximum = TRUE)$maximum
ordinal <- gam(rating ~ s(x) + z, ocat(R = 5), d, method = "REML")
chances <- predict(ordinal, d[1:40, ], type = "response", se.fit = TRUE)
shares <- gam(round(share * trials) / trials ~ s(x), binomial, d, weights = trials, method = "REML")
fits <- list(
  normal = of(survreg(both(normal) ~ x + z, d, dist = "gaussian")),
  heavy = c(of(t_fit(nu)), nu = nu),
  life = of(survreg(Surv(life, life < signif(3 * cap, 5)) ~ x + z, d, dist = "weibull")),
  rating = list(
    chances = c(chances$fit), widths = diff(ordinal$family$getTheta(TRUE)), slope = coef(ordinal)["z"],
    edf = summary(ordinal)$edf
  ),
  share = list(mu = fitted(shares)[1:40])
)
numbers <- function(x) paste0("[", paste(signif(x, 7), collapse = ", "), "]")
entries <- function(x, f, sep) paste0("{", paste0('"', names(x), '": ', sapply(x, f), collapse = sep), "}")
writeLines(entries(fits, function(fit) entries(fit, numbers, ", "), ",\n"), "fits.json")
