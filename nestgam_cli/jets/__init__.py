"""Forward-mode derivatives to third order in a few variables, for all rows at once.

Write a formula once with these functions. On plain arrays it is plain NumPy; on `variables(...)`
it also carries every partial derivative that is not identically zero. A function that has
a namesake in NumPy or `scipy.special` computes the same.

>>> import numpy as np
>>> x, y = variables([np.array([2.0]), np.array([0.0])], order=2)
>>> (x**2 * exp(y)).terms[0, 1]
array([4.])
"""

from nestgam_cli.jets.algebra import Jet, Value, chain, compose, unary, value_of, variables, where
from nestgam_cli.jets.functions import (
    asinh,
    cosh,
    exp,
    exp_excess,
    expit,
    expm1,
    gammaln,
    log,
    log1p,
    log1p_ratio,
    log_expit,
    log_ndtr,
    logaddexp,
    ndtr,
    sinh,
    sqrt,
    stirling_error,
    tanh,
)

__all__ = [
    "Jet",
    "Value",
    "asinh",
    "chain",
    "compose",
    "cosh",
    "exp",
    "exp_excess",
    "expit",
    "expm1",
    "gammaln",
    "log",
    "log1p",
    "log1p_ratio",
    "log_expit",
    "log_ndtr",
    "logaddexp",
    "ndtr",
    "sinh",
    "sqrt",
    "stirling_error",
    "tanh",
    "unary",
    "value_of",
    "variables",
    "where",
]
