# The standard model, with the neighbours' residuals in the mean and their sizes in the scale. Both fade where sales are few.
extends: standard.yaml
predictors:
  mu:
    premium:
      smooth: {residual_smooth: [easting, northing], kernel: exponential}
  sigma:
    scatter:
      smooth: {residual_smooth: [easting, northing], kernel: exponential, of: spread}
