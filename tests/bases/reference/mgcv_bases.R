# Writes mgcv_bases.csv, which test_bases_mgcv.py compares with. From this directory: Rscript mgcv_bases.R
#
# The data are formulas that the test repeats. Each penalty S is divided by tr((X'X)^-1 S), so that a
# smoothing parameter means the same however the basis is parametrised and the penalty scaled.
suppressMessages(library(mgcv))

even <- function(n) outer(seq_len(n), sqrt(c(2, 3, 5))) %% 1
frame <- function(x) setNames(as.data.frame(x), c("a", "b", "c")[seq_len(ncol(x))])

reference <- function(case, smooth, n = 300, scale = NULL, period = NULL) {
  columns <- seq_along(smooth$term)
  u <- even(n)
  x <- (u + u^3)[, columns, drop = FALSE]
  y <- sin(3 * x[, 1]) * cos(rowSums(x)) + 0.3 * sin(seq_len(n)^2)
  # Twelve points inside the data's range, then eight with a coordinate outside it.
  new <- 0.1 + 1.8 * even(20)[, 3:1]
  new[13:20, 1] <- c(-0.9, -0.4, -0.1, -0.01, 2.01, 2.1, 2.4, 2.9)
  new[19:20, 2] <- c(-0.3, 2.3)
  new <- new[, columns, drop = FALSE]
  # mgcv's even-dimensional thin plate depends a little on the unit; "radius" is the one that nestgam uses.
  if (identical(scale, "radius")) scale <- 1 / sqrt(sum(apply(x, 2, var)) * (n - 1) / n)
  if (is.null(scale)) scale <- 1
  built <- smoothCon(smooth, frame(x * scale), knots = if (!is.null(period)) list(a = period))[[1]]
  X <- built$X
  at_new <- PredictMat(built, frame(new * scale))
  gram <- crossprod(X)
  penalty <- 0
  for (j in seq_along(built$S)) {
    penalty <- penalty + 3 * j * ncol(X) * built$S[[j]] / sum(diag(solve(gram, built$S[[j]])))
  }
  rows <- list(
    size = ncol(X),
    edf = sum(diag(solve(gram + penalty, gram))),
    unpenalised = at_new %*% qr.coef(qr(X), y),
    penalised = at_new %*% solve(gram + penalty, crossprod(X, y))
  )
  values <- sapply(rows, function(v) paste(sprintf("%.11g", v), collapse = " "))
  data.frame(case, quantity = names(rows), values)
}

write.csv(rbind(
  reference("tp1", s(a, k = 10)),
  reference("tp1_k40", s(a, k = 40)),
  reference("tp1_full", s(a, k = 12), n = 12),
  reference("tp2", s(a, b, k = 30), scale = "radius"),
  reference("tp2_full", s(a, b, k = 25), n = 25, scale = "radius"),
  reference("tp2_metres", s(a, b, k = 30), scale = 1e4),
  reference("tp3", s(a, b, c, k = 40)),
  reference("tp1_many", s(a, k = 10), n = 6000),
  reference("tp2_many", s(a, b, k = 60), n = 6000),
  reference("cr", s(a, bs = "cr", k = 10)),
  reference("cr_k3", s(a, bs = "cr", k = 3)),
  reference("ps", s(a, bs = "ps", k = 10)),
  reference("cc", s(a, bs = "cc", k = 10)),
  reference("cc_k4", s(a, bs = "cc", k = 4)),
  reference("cc_period", s(a, bs = "cc", k = 10), period = c(-0.05, 2.2)),
  reference("ad", s(a, bs = "ad", k = 20)),
  reference("ad_k8", s(a, bs = "ad", k = 8)),
  reference("ad_k7", s(a, bs = "ad", k = 7, m = 4)),
  reference("ad_k6", s(a, bs = "ad", k = 6, m = 3)),
  reference("ad_k5", s(a, bs = "ad", k = 5, m = 2)),
  reference("te_cr_cr", te(a, b, k = c(5, 6))),
  reference("te_tp_ps", te(a, b, bs = c("tp", "ps"), k = c(5, 6))),
  reference("te_cc_cr_tp", te(a, b, c, bs = c("cc", "cr", "tp"), k = c(5, 4, 3))),
  reference("ti_cr_cr", ti(a, b, k = c(5, 6))),
  reference("ti_tp_ps", ti(a, b, bs = c("tp", "ps"), k = c(5, 6))),
  reference("ti_cc_cr_tp", ti(a, b, c, bs = c("cc", "cr", "tp"), k = c(5, 4, 3)))
), "mgcv_bases.csv", row.names = FALSE, quote = FALSE)
