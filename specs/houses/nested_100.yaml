# The nested model with four times the neighbours.
extends: nested.yaml
predictors:
  mu:
    neighbours:
      smooth: {neighbours: 100}
