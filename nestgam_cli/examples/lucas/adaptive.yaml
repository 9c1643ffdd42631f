# The kernel model, with a neighbourhood whose reach depends on the house's lot and age.
extends: kernel.yaml
predictors:
  mu:
    neighbours:
      smooth:
        bandwidth: {by: [log(lot_size), sqrt(age)]}
