"""Spline bases with their penalties. Importing the package makes every stored basis readable."""

from nestgam_cli.bases import adaptive, cubic, cyclic, pspline, thin_plate  # noqa: F401
from nestgam_cli.bases.base import BASES, Basis, Evaluator
from nestgam_cli.bases.tensor import Tensor

__all__ = ["BASES", "Basis", "Evaluator", "Tensor"]
