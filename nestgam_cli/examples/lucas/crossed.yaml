# The nested model, in which the neighbours' prices matter more for some houses than for others, and set the spread too.
extends: nested.yaml
predictors:
  mu:
    neighbours: null
    crossed:
      tensor:
        - {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
        - sqrt(age)
        - log(living_area)
      k: [5, 5, 4]
  sigma:
    neighbours:
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
