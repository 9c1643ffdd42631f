# With the neighbours' prices too.
extends: residuals.yaml
predictors:
  mu:
    neighbours:
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
