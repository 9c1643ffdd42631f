# Simulates panels with gaps, and stores nlme's REML fits of them. Run it in this directory.
library(nlme)
set.seed(1)
rows <- expand.grid(t = 1:60, site = paste0("s", 1:5))
rows$x <- round(as.numeric(filter(rnorm(300), 0.5, "recursive")), 3)
rows$kind <- ifelse(rows$t %% 7 < 2, "rest", "work")
errors <- function(phi) unlist(lapply(1:5, function(site) arima.sim(list(ar = phi), 60)))
rows$y1 <- round(2 + rows$x + errors(0.7), 3)
rows$y2 <- round(2 + rows$x + errors(c(0.9, -0.4)), 3)
rows$y3 <- round(2 + rows$x + errors(c(0.5, -0.2, 0.4)), 3)
rows$negative <- round(2 + rows$x + errors(-0.6), 3)
rows$uneven <- round(2 + rows$x + errors(0.7) * ifelse(rows$kind == "rest", 2, 1), 3)
rows$levels <- round(rows$y1 + rep(c(-3, 1, 0, 4, -1), each = 60), 3)
rows$kept <- runif(300) > 0.2
rows$clock <- round(rows$t + runif(300, -0.45, 0.45), 3)
write.csv(rows, "data.csv", row.names = FALSE, quote = FALSE)

gaps <- rows[rows$kept, ]
arma <- function(p) corARMA(form = ~ t | site, p = p)
fits <- list(
  one_series = gls(y1 ~ x, rows[rows$site == "s1", ], arma(1)),
  panel = gls(y1 ~ x, rows, arma(1)),
  gaps = gls(y1 ~ x, gaps, arma(1)),
  negative = gls(negative ~ x, gaps, arma(1)),
  second = gls(y2 ~ x, rows, arma(2)),
  second_gaps = gls(y2 ~ x, gaps, arma(2)),
  third = gls(y3 ~ x, rows, arma(3)),
  third_gaps = gls(y3 ~ x, gaps, arma(3)),
  uneven = gls(uneven ~ x, gaps, arma(1), varIdent(form = ~ 1 | kind)),
  irregular = gls(y1 ~ x, rows, corCAR1(form = ~ clock | site)),
  levels = lme(levels ~ x, gaps, ~ 1 | site, arma(1))
)
described <- lapply(fits, function(fit) list(
  phi = I(unname(coef(fit$modelStruct$corStruct, unconstrained = FALSE))),
  estimate = unname(summary(fit)$tTable[, 1]), std_error = unname(summary(fit)$tTable[, 2]), sigma = fit$sigma
))
jsonlite::write_json(described, "fits.json", auto_unbox = TRUE, digits = 8, pretty = TRUE)
