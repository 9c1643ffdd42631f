"""The scale from the marginal likelihood: the Hessian with the dispersion's coefficients γ set apart from the rest, β.

At the joint mode a scale is too small by the noise that the mean has fitted. So β is integrated out first, which
adds −½ log|H_ββ| to the objective of γ; for a Gaussian that is REML. The objective's curvature in γ is taken as

    M = H_γγ − κ H_γβ H_ββ⁻¹ H_βγ.

κ = 1 gives the joint posterior's. Where H_βγ is only noise, κ = ½ gives the average information of Gilmour, Thompson
and Cullis (1995), which stays positive when the joint posterior has no mode. With no γ, as in a joint fit,
all of this is the plain Hessian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nestgam_cli.algebra import Covariance, Factor, Symmetric
from nestgam_cli.algebra.small import Cholesky, absolute
from nestgam_cli.arrays import EVERY, Array
from nestgam_cli.engine.problem import Problem

_AVERAGE = 0.5
_HOLDING = 1e10  # a precision, for each row, that nothing in the data can move


@dataclass(frozen=True)
class Tilt:
    """A quadratic in γ that stands in for −½ log|H_ββ|, so that Newton's method can move γ together with β."""

    columns: Array
    centre: Array
    slope: Array
    precision: Array

    @classmethod
    def holding(cls, problem: Problem, coefficients: Array) -> "Tilt":
        """One that keeps γ where it is."""
        own = problem.dispersion_columns
        stiffness = _HOLDING * problem.likelihood.weights.sum()
        return cls(own, coefficients[own], np.zeros(len(own)), stiffness * np.eye(len(own)))

    def value(self, coefficients: Array) -> float:
        move = coefficients[self.columns] - self.centre
        return float((self.slope - 0.5 * self.precision @ move) @ move)

    def gradient(self, coefficients: Array) -> Array:
        return self.slope - self.precision @ (coefficients[self.columns] - self.centre)


NO_TILT = Tilt(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0), np.zeros((0, 0)))


class Partition:
    """`factor` is of H_ββ, and treats γ as known. `response` is dζ/dγ, with β kept at its mode."""

    def __init__(
        self, problem: Problem, information: Symmetric, precision: Symmetric, factor: Factor | None = None
    ) -> None:
        """`precision`, the prior's, is overwritten. `factor` is that of their sum, if that is at hand."""
        self.joint_information, hessian = information, precision
        hessian += information
        self.columns = own = problem.dispersion_columns
        factor = factor or hessian.factor(without=own)
        self.factor = factor or hessian.repaired(problem.predictor_of, without=own)
        cross = hessian.at(EVERY, own)
        self.response = -self.factor.solve(cross)
        self._shared, self._own = -cross.T @ self.response, cross[own]
        self.response[own] = np.eye(len(own))

        self.is_definite = factor is not None
        self._is_scale = np.isin(problem.predictor_of[own], problem.dispersion[:1])
        self._is_orthogonal = problem.likelihood.family.orthogonal
        is_joint = not self._is_orthogonal and Cholesky.of(self._own - self._shared) is not None
        self._kappa = 1.0 if is_joint else _AVERAGE

    @cached_property
    def curvature(self) -> Array:
        """M."""
        return self._own - self._kappa * self._shared

    @cached_property
    def curvature_factor(self) -> Cholesky:
        return Cholesky.repaired(self.curvature)

    @cached_property
    def coupling(self) -> Array:
        """Its transpose takes a change in the gradient of ζ, made by a penalty, to the change in that of γ."""
        coupling = self._kappa * self.response
        coupling[self.columns] = np.eye(len(self.columns))
        return coupling

    @cached_property
    def held_covariance(self) -> Covariance:
        """V, with γ held."""
        return self.factor.covariance()

    @cached_property
    def units(self) -> Array:
        """The columns of the identity for γ."""
        units = np.zeros_like(self.response)
        units[self.columns] = np.eye(len(self.columns))
        return units

    def covariance(self, conditional: bool = True) -> Covariance:
        """Of all the coefficients. As in REML, that of an orthogonal β is `conditional` on γ."""
        inverse = self.curvature_factor.inverse()
        if not self._is_orthogonal:
            return self.held_covariance.plus(self.response, inverse)
        covariance = self.held_covariance.plus(self.units, inverse)
        return covariance if conditional else covariance.plus(self.response - self.units, inverse)

    def information(self) -> Symmetric:
        """The likelihood's part of the precision that `covariance` inverts."""
        own, joint = self.columns, self.joint_information
        information = joint.cleared(own) if self._is_orthogonal else joint * 1
        information.add_at(own, own, joint.on(own) if self._is_orthogonal else self._shared)
        information.add_at(own, own, -self._kappa * self._shared)
        return information

    def dispersion_information(self) -> Array:
        """The likelihood's part of M, with any negative eigenvalue made positive."""
        return absolute(self.joint_information.on(self.columns) - self._kappa * self._shared)

    def damping(self, slope: Array) -> Array:
        """A curvature for each of γ, lest a tilt of this slope carry it far.

        A shape bends −½ log|H_ββ| about as much as it tilts it, and so does a scale at the end of its range.
        """
        return np.maximum(np.abs(slope) - np.diag(self.curvature) * self._is_scale, 0)

    def tilt(self, coefficients: Array, slope: Array) -> Tilt:
        precision = (1 - self._kappa) * self._shared + np.diag(self.damping(slope))
        return Tilt(self.columns, coefficients[self.columns], slope, precision)
