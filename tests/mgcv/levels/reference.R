# Simulates the tables here, and stores mgcv's "fs" and "mrf" fits to them. From this directory: Rscript reference.R
suppressMessages(library(mgcv))
set.seed(1)
written <- function(d, file) {
  d[] <- lapply(d, function(column) if (is.double(column)) signif(column, 5) else column)
  write.csv(d, file, row.names = FALSE, quote = FALSE)
  d
}
fits <- list()
store <- function(case, formula, data, new = data[seq(1, nrow(data), by = 5), ], ...) {
  fit <- suppressWarnings(gam(formula, data = data, method = "REML", ...))
  predicted <- predict(fit, new, type = "response", se.fit = TRUE)
  fits[[case]] <<- list(edf = sum(fit$edf), value = as.vector(predicted$fit), se = as.vector(predicted$se.fit))
}

# Twenty subjects, with unequal numbers of rows at irregular times.
id <- factor(sprintf("s%02d", sample(20, 400, TRUE, prob = 5:24)))
t <- runif(400)
f <- sin(5 * t) + rnorm(20, 0, 0.7)[id] + rnorm(20)[id] * (t - 0.5) + rnorm(20, 0, 0.5)[id] * cos(6 * t)
d <- written(data.frame(id, t, y = f + rnorm(400, 0, 0.4), count = rpois(400, exp(1.5 + f / 2))), "subjects.csv")
store("curves", y ~ s(t) + s(t, id, bs = "fs", k = 6), d)
store("curves_cubic", y ~ s(t) + s(t, id, bs = "fs", k = 5, xt = "cr"), d)
store("curves_cyclic", y ~ s(t) + s(t, id, bs = "fs", k = 6, xt = "cc"), d)
store("curves_counts", count ~ s(t) + s(t, id, bs = "fs", k = 6), d, family = poisson())
# "fs" splits the straight lines in two along axes that rounding chooses. Here they are the constant and the centred slope.
same_axes <- function(case, response, smooth, ...) {
  one <- smoothCon(smooth, d, diagonal.penalty = TRUE)[[1]]
  bend <- residuals(lm(one$X[, diag(one$S[[1]]) > 0] ~ d$t))
  d$bend <- do.call(cbind, lapply(levels(id), function(level) bend * (id == level)))
  d$centred <- d$t - mean(d$t)
  formula <- reformulate(c("s(t)", 's(id, bs = "re")', 's(id, centred, bs = "re")', "bend"), response)
  store(case, formula, d, paraPen = list(bend = list(diag(ncol(d$bend)))), ...)
}
same_axes("curves_same_axes", "y", s(t, k = 6))
same_axes("curves_cubic_same_axes", "y", s(t, k = 5, bs = "cr"))
same_axes("curves_counts_same_axes", "count", s(t, k = 6), family = poisson())

# A mainland of 6 by 6, a chain of four and an island. Three areas of the mainland have no rows.
names <- sprintf("a%02d", 1:41)
places <- rbind(expand.grid(x = 1:6, y = 1:6), data.frame(x = c(9:12, 15), y = 1))
beside <- as.matrix(dist(places)) == 1
dimnames(beside) <- list(names, names)
pairs <- rbind(which(beside & upper.tri(beside), arr.ind = TRUE), c(41, 41))
invisible(written(data.frame(from = names[pairs[, 1]], to = names[pairs[, 2]]), "pairs.csv"))
area <- factor(sample(names[-c(8, 9, 36)], 400, TRUE), names)
x <- runif(400)
f <- (sin(places$x / 1.5) + places$y / 4 + rnorm(41, 0, 0.2))[area] + sin(4 * x)
d <- written(data.frame(area, x, y = f + rnorm(400, 0, 0.6), count = rpois(400, exp(0.5 + f / 2))), "areas.csv")
map <- list(penalty = diag(rowSums(beside)) - beside)
every <- data.frame(area = factor(names), x = 0.5)
field <- function(case, formula, ...) store(case, formula, d, every, drop.unused.levels = FALSE, ...)
field("areas", y ~ s(x) + s(area, bs = "mrf", xt = map))
field("areas_counts", count ~ s(x) + s(area, bs = "mrf", xt = map), family = poisson())

lines <- sprintf('"%s": %s', names(fits), sapply(fits, jsonlite::toJSON, auto_unbox = TRUE, digits = I(6)))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "fits.json")
