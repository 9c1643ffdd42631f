# The nested model, with the neighbours' residuals in the mean and their sizes in the scale.
extends: nested.yaml
predictors:
  mu:
    premium:
      smooth: {residual_smooth: [easting, northing], kernel: exponential}
  sigma:
    scatter:
      smooth: {residual_smooth: [easting, northing], kernel: exponential, of: spread}
