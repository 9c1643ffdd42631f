"""Algebra on the coefficients' Hessian and covariance, behind one interface.

`base` states it. In the `dense` case a matrix is an array. In the `blocked` case the coefficients of one factor's
levels meet only those of the same level and a border of the rest, so they are eliminated level by level, and the
covariance is `low_rank` but for those levels' own blocks. Callers never ask which they hold.
"""

from nestgam_cli.algebra.base import Covariance, Factor, Symmetric
from nestgam_cli.algebra.blocked import Blocked
from nestgam_cli.algebra.dense import Dense
from nestgam_cli.algebra.jacobian import Jacobian
from nestgam_cli.algebra.low_rank import LowRank
from nestgam_cli.algebra.pattern import Pattern
from nestgam_cli.algebra.penalties import Penalties

__all__ = ["Covariance", "Dense", "Factor", "Jacobian", "LowRank", "Pattern", "Penalties", "Symmetric", "zeros"]


def zeros(size: int, pattern: Pattern | None) -> Symmetric:
    return Dense.zeros(size) if pattern is None else Blocked.zeros(pattern)
