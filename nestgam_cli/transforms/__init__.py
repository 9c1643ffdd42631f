"""Transformations of covariates. `base.Transformation` says what one must give; each has a file of its own."""

from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.options import TransformationOptions
from nestgam_cli.transforms.base import TRANSFORMS, Quantity, Transformation
from nestgam_cli.transforms.checks import check_transformation
from nestgam_cli.transforms.column import Column, declare_argument

__all__ = [
    "TRANSFORMS",
    "Coefficients",
    "Column",
    "Quantity",
    "Transformation",
    "TransformationOptions",
    "check_transformation",
    "declare_argument",
]
