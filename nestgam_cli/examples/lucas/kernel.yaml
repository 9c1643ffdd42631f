# The standard model, and a smooth of what the neighbours sold for. How far a neighbourhood reaches is learnt.
extends: standard.yaml
predictors:
  mu:
    neighbours:
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
