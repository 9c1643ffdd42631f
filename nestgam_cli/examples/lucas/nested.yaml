# The standard model, and what the neighbours' sales add to it. How far each neighbourhood reaches is learnt.
extends: standard.yaml
predictors:
  mu:
    neighbours:  # what they sold for
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
    premium:  # how much more they fetched than their own features explain
      smooth: {residual_smooth: [easting, northing], kernel: exponential}
  sigma:
    scatter:  # how hard they were to value
      smooth: {residual_smooth: [easting, northing], kernel: exponential, of: spread}
