# The nested model without the neighbours' prices, so that the other effects keep their usual meaning.
extends: nested.yaml
predictors:
  mu:
    neighbours: null
