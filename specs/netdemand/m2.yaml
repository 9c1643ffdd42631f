# M1, with a distributed lag of past net-demand.
extends: m1.yaml
predictors:
  mu:
    lags: {distributed_lag: "lag_*", k: [5, 5]}
