# Ordinary smooths of the day's temperature, the mean wind and yesterday's net-demand.
extends: nested.yaml
data:
  tables: null
predictors:
  mu:
    temp_a: null
    temp_b: null
    temp: {smooth: temp, k: 15}
    wind: {smooth: mean_wind}
    lags: {smooth: net_demand_24h}
