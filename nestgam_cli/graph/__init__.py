"""Exact derivatives of transformations, through a small graph of array operations.

A transformation is an ordinary function from a `Parameters` node to a `Node`, built from the
operations here. The engine then asks the result for its Jacobian and for three contractions of its
higher derivatives. None of them forms an array larger than parameters × rows, and transformations
compose by passing nodes on.
"""

from nestgam_cli.graph.linear import combine, concatenate, mean, take
from nestgam_cli.graph.node import Constant, Node, Parameters, Pointwise, apply
from nestgam_cli.graph.recurrence import Recurrence
from nestgam_cli.graph.sweeps import Contraction, curvature

__all__ = [
    "Constant",
    "Contraction",
    "Node",
    "Parameters",
    "Pointwise",
    "Recurrence",
    "apply",
    "combine",
    "concatenate",
    "curvature",
    "mean",
    "take",
]
