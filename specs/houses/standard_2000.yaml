extends: standard_400.yaml
predictors:
  mu:
    space: {k: 2000}
