# Space by a thin plate spline alone.
extends: nested.yaml
predictors:
  mu:
    neighbours: null
