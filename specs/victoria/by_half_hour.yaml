# A model for each half hour: nestgam fit specs/victoria/by_half_hour.yaml --by clock
# The lags and the exponential smooths still read the whole series.
extends: adaptive.yaml
predictors:
  mu:
    daily: null
    daily_by_season: null
    unlike_day_before: {linear: starts_rest}
    warmth_by_hour: null
  sigma:
    daily: null
