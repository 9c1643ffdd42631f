"""Fitting, on arrays alone.

`problem` states the model and `point` differentiates its likelihood. `newton` finds the coefficients
for given smoothing parameters, `laml` scores those parameters, and `outer` optimises them. `starts`
finds where to begin, and `fit` runs the whole.
"""
