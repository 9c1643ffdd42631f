# The benchmark's models, in the peers' terms. A case turns its tables into `fit`, the only call that is
# timed, and `score` where there are test rows.

nested_fit <- function(formulas, family, rows) {
  force(rows)
  function(optimiser) {
    if (optimiser == "bfgs") return(gam_nl(formulas, family = family, data = rows)) # the default
    gam_nl(formulas, family = family, data = rows, optimizer = optimiser)
  }
}

netdemand <- function(days, weather) {
  times <- utc(days$time)
  train <- times < as.POSIXct("2018-01-01", tz = "UTC")
  days$storm <- factor(days$storm)
  days$wind <- columns_like(days, "^wind_.$")
  days$lags <- columns_like(days, "^lag_")
  with_temperature <- function(keep) {
    rows <- days[keep, ]
    rows$temp_a <- rows$temp_b <- hourly_smooth_input(weather, times[keep])
    rows
  }
  # gamFactory needs starts that set the two temperature smooths apart: logit omega = 0 and 4.
  formulas <- list(
    net_demand ~ t + dow + school_holiday + s(doy, bs = "ad", k = 30) + s(irradiance) + s(rain) +
      s_nest(wind, trans = trans_linear()) +
      s_nest(lags, trans = trans_linear(pord = 2)) +
      s_nest(temp_a, trans = trans_nexpsm(alpha = c(0, 0)), k = 15) +
      s_nest(temp_b, trans = trans_nexpsm(alpha = c(4, 0))),
    ~ storm + school_holiday + s(doy)
  )
  score <- function(model) {
    # All days are predicted, so that the smooths enter 2018 with their history.
    predicted <- predict(model, newdata = with_temperature(TRUE), type = "response")[!train, ]
    gaussian_scores(days$net_demand[!train], predicted[, 1], 1 / predicted[, 2])
  }
  list(fit = nested_fit(formulas, fam_gaussian(), with_temperature(train)), score = score)
}

# The house-price model, less the factors that the table lacks.
london_formulas <- function(postcodes, spatial_terms) {
  present <- function(factors) intersect(factors, names(postcodes))
  mu <- c(present(c("type", "new", "tenure", "category")), "s(imd)", "s(root_tube)", spatial_terms)
  list(reformulate(mu, "log_price"), reformulate(c(present(c("type", "category")), "s(imd)")), ~1, ~1)
}

london_rows <- function(postcodes) transform(postcodes, log_price = log(price), root_tube = sqrt(tube_km))

london_score <- function(test) {
  function(model) shash_scores(test$log_price, predict(model, newdata = test, type = "response"))
}

london_nested <- function(postcodes) {
  rows <- london_rows(postcodes)
  train <- rows$split == "train"
  rows$nearby <- neighbour_input(cbind(rows$easting, rows$northing) / 1000, rows$log_price, train, 25)
  formulas <- london_formulas(rows, c("s(easting, northing, k = 400)", "s_nest(nearby, trans = trans_mgks())"))
  list(fit = nested_fit(formulas, fam_shash(), rows[train, ]), score = london_score(rows[!train, ]))
}

london_standard <- function(postcodes) {
  # mgcv's score depends on the coordinates' unit, and is better in kilometres.
  rows <- transform(london_rows(postcodes), easting = easting / 1000, northing = northing / 1000)
  train <- rows[rows$split == "train", ]
  formulas <- london_formulas(rows, "s(easting, northing, k = 1000)")
  list(
    fit = function(optimiser) gam(formulas, family = shash(), data = train, optimizer = optimiser),
    score = london_score(rows[rows$split == "test", ])
  )
}

chicago <- function(days) {
  days <- transform(days, p = sqrt(pm10median + 39), o = sqrt(o3median + 26), s = sqrt(so2median + 10))
  days <- days[complete.cases(days[c("p", "o", "s")]), ]
  rows <- days[-1, c("death", "time")]
  rows$pollution <- as.matrix(days[-1, c("p", "o", "s")])
  rows$past_p <- lagged_smooth_input(days$p, days$time)
  rows$past_o <- lagged_smooth_input(days$o, days$time)
  formula <- death ~ s(time, k = 200) + s_nest(pollution, trans = trans_linear()) +
    s_nest(past_p, trans = trans_nexpsm()) + s_nest(past_o, trans = trans_nexpsm())
  list(fit = nested_fit(formula, fam_poisson(), rows))
}

million <- function(rows) {
  formula <- y ~ s(x1) + s(x2) + s(x3) + s(x4) + s(x5)
  threads <- as.integer(Sys.getenv("OPENBLAS_NUM_THREADS", "1"))
  list(fit = function(optimiser) bam(formula, data = rows, discrete = optimiser == "discrete", nthreads = threads))
}

# The first package is the peer.
CASES <- list(
  netdemand = list(
    prepare = netdemand, files = c("days.csv", "temperature.csv"),
    packages = "gamFactory", optimisers = c("efs", "bfgs")
  ),
  london_nested = list(
    prepare = london_nested, files = "postcodes.csv",
    packages = c("gamFactory", "FNN"), optimisers = c("efs", "bfgs")
  ),
  london_standard = list(prepare = london_standard, files = "postcodes.csv", packages = "mgcv", optimisers = "efs"),
  chicago = list(prepare = chicago, files = "chicago.csv", packages = "gamFactory", optimisers = "efs"),
  million = list(prepare = million, files = "million.csv", packages = "mgcv", optimisers = c("plain", "discrete"))
)

# lmer has no penalised smooths, so its splines are unpenalised and of the same size.
CASES$levels <- list(
  packages = c("lme4", "splines"), optimisers = "reml", files = "levels.csv",
  prepare = function(rows) {
    rows$g <- factor(rows$g)
    list(
      fit = function(optimiser) lmer(y ~ ns(a, 9) + ns(b, 9) + (1 | g), rows),
      score = function(model) list(random_effect_std = as.data.frame(VarCorr(model))$sdcor[1])
    )
  }
)
