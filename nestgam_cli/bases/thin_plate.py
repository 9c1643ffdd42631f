"""Thin plate regression splines (Wood 2003).

A thin plate spline is f(x) = Σᵢ δᵢ η(‖x − xᵢ‖) + a polynomial, where δ is orthogonal to the polynomials
at the knots xᵢ. Its roughness is δᵀEδ with Eᵢⱼ = η(‖xᵢ − xⱼ‖). Keeping δ within the span of E's k leading
eigenvectors leaves k functions. They are arranged to have a diagonal penalty: the constant first, then
the other polynomials, then the rest from smooth to rough, each of about unit size at the knots.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.bases import thin_plate_line, thin_plate_space
from nestgam_cli.bases.base import BASES, Basis, Evaluator
from nestgam_cli.bases.knots import distinct_rows, representative_rows

MOST_KNOTS = 2000


@BASES.register
@dataclass(eq=False)
class ThinPlate(Basis, tag="basis.thin_plate"):
    """mgcv's `tp`, in any dimension."""

    name = "thin_plate"
    max_dimension = None

    knots: Array  # (knots, d), in the covariates' units
    centre: Array
    scale: float
    coefficients: Array  # a column for each function, as `thin_plate_line` or `thin_plate_space` lays it out
    roughness: Array  # the penalty's diagonal

    @classmethod
    def default_size(cls, dimension: int) -> int:
        return _polynomial_count(dimension) + {1: 8, 2: 27}.get(dimension, 100)

    @classmethod
    def min_size(cls, dimension: int) -> int:
        return _polynomial_count(dimension) + 1

    @classmethod
    def build(cls, x: Array, k: int, period: Sequence[float] | None = None) -> "ThinPlate":
        knots = representative_rows(distinct_rows(x), max(MOST_KNOTS, k))
        # Measured from the median, a dense cluster keeps its digits however far the outliers lie.
        centre = np.median(knots, axis=0)
        scale = float(np.sqrt((knots - centre).var(axis=0).sum()))
        points = (knots - centre) / scale
        if x.shape[1] == 1:
            coefficients, roughness = thin_plate_line.solve(points[:, 0], np.diff(knots[:, 0]) / scale, k)
        else:
            coefficients, roughness = thin_plate_space.solve(points, k)
        return cls(knots, centre, scale, coefficients, roughness / roughness.max())

    @property
    def size(self) -> int:
        return len(self.roughness)

    @property
    def null_dimension(self) -> int:
        return int(np.count_nonzero(self.roughness == 0))

    def _functions(self, coefficients: Array) -> Evaluator:
        if self.knots.shape[1] == 1:
            return thin_plate_line.functions(self.knots[:, 0], self.scale, coefficients)
        points = (self.knots - self.centre) / self.scale
        return lambda x: thin_plate_space.evaluate(points, coefficients, (x - self.centre) / self.scale)

    @cached_property
    def _unmixed(self) -> Evaluator:
        return self._functions(self.coefficients)

    def design(self, x: Array) -> Array:
        return self._unmixed(x).T

    def evaluator(self, mix: Array) -> Evaluator:
        return self._functions(self.coefficients @ mix)

    def penalties(self) -> list[Array]:
        return [np.diag(self.roughness)]

    def spared_by_shrinkage(self, penalised: Array) -> Array:
        """Σᵢ δᵢ η(‖x − xᵢ‖) alone: like mgcv's `select`, shrinkage acts on the polynomial that is added to it."""
        if self.knots.shape[1] == 1:
            parts = thin_plate_line.added_lines(np.diff(self.knots[:, 0]) / self.scale, self.coefficients)
        else:
            parts = self.coefficients[len(self.knots) :]
        null, spared = self.null_dimension, penalised.copy()
        spared[:null] -= np.linalg.lstsq(parts[:, :null], parts @ penalised, rcond=None)[0]
        return spared

    def constant(self) -> Array:
        return np.eye(1, self.size)[0]


def _polynomial_count(dimension: int) -> int:
    return comb(thin_plate_space.penalty_order(dimension) - 1 + dimension, dimension)
