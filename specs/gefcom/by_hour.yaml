# A model for each hour of the day: nestgam fit specs/gefcom/by_hour.yaml --by "hour(time)"
# The lag and the thermal inertia still read every hour of the series.
extends: nested.yaml
predictors:
  mu:
    profile: null
    seasonal_profile: null
  sigma:
    profile: null
