"""The Laplace approximate marginal likelihood, as a function of ρ = log λ.

LAML = L(ζ̂) + ½ log|S^λ|₊ − ½ log|H| + ½ M log 2π,        V = H⁻¹,        b_g = λ_g S_g ζ̂.
"""

from functools import cached_property

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.engine.coefficients import consecutive
from nestgam_cli.engine.linalg import Cholesky
from nestgam_cli.engine.newton import Mode, prior_for
from nestgam_cli.engine.point import Point
from nestgam_cli.engine.third_order import trace_gradient

_DIFFERENCE = 1e-4
_FLAT = 1e-3  # a curvature below which ρ_g is at a limit, and the fit does not depend on it


class Laml:
    """The criterion and its derivatives at one mode; each is computed when first asked for."""

    def __init__(self, mode: Mode, factor: Cholesky | None = None) -> None:
        self._factor = factor or mode.factor
        self.mode, self.prior, self.point = mode, mode.prior, mode.point
        self.coefficients, self.log_lambdas = mode.point.coefficients, mode.prior.log_lambdas
        log_penalty, self.ranks, self._rank_slopes = self.prior.log_determinant()
        unpenalised = len(self.coefficients) - self.ranks.sum()
        self.value = float(
            mode.log_posterior + 0.5 * (log_penalty - self._factor.log_determinant() + unpenalised * np.log(2 * np.pi))
        )

    @property
    def information(self) -> Array:
        return self.point.information

    @cached_property
    def covariance(self) -> Array:
        return self._factor.inverse()

    @cached_property
    def sensitivity(self) -> Array:
        """dζ̂/dρ_g = −V b_g, a column for each g."""
        return -self.covariance @ self.prior.pulls(self.coefficients)

    @cached_property
    def gradient(self) -> Array:
        """∂LAML/∂ρ_g = ½ [ −ζᵀb_g + ∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g) + tᵀ dζ/dρ_g ], with t = ∇tr(V ∇²L)."""
        return self.direct_gradient + self.indirect_gradient

    @cached_property
    def direct_gradient(self) -> Array:
        """The gradient as if the likelihood's Hessian did not depend on ζ."""
        return 0.5 * (self.freedom - self.prior.roughness(self.coefficients))

    @cached_property
    def indirect_gradient(self) -> Array:
        t = trace_gradient(self.point, self.covariance)
        t += self.prior.trace_gradient(self.coefficients, self.covariance)
        return 0.5 * t @ self.sensitivity

    @cached_property
    def curvature(self) -> Array:
        """The Hessian as if the likelihood's Hessian did not depend on ζ:

        A_gh = b_gᵀV b_h − ½ δ_gh (ζᵀb_g + λ_g tr(V S_g)) + ½ λ_g λ_h tr(V S_g V S_h) + ½ ∂²log|S^λ|₊/∂ρ_g∂ρ_h.
        """
        starts = [own.start for own in self.root_rows]
        products = np.add.reduceat(np.add.reduceat(self.rooted_covariance**2, starts), starts, axis=1)
        own = self.prior.roughness(self.coefficients) + self.ranks - self.freedom
        pulled = -self.prior.pulls(self.coefficients).T @ self.sensitivity
        return pulled + 0.5 * (products - np.diag(own) + self._rank_slopes)

    def hessian(self, among: Array, accuracy: float = 0.01) -> Array:
        """`curvature`, corrected by differences of the exact gradient for those of `among` where it matters.

        Where the gradient's indirect part is below `accuracy` times the curvature, so as a rule is its derivative.
        """
        own = np.abs(np.diag(self.curvature))
        return self.differenced(among & (own > _FLAT) & (np.abs(self.indirect_gradient) > accuracy * own))

    def differenced(self, wanted: Array) -> Array:
        """`curvature`, with the `wanted` rows and columns replaced by differences of the exact gradient."""
        hessian, problem, done = self.curvature.copy(), self.point.problem, np.zeros_like(wanted)
        for g in np.flatnonzero(wanted):
            # The predicted mode is wrong only in the step's square, so no iteration is needed.
            prior = prior_for(problem, self.log_lambdas + _DIFFERENCE * np.eye(len(wanted))[g])
            point = Point(problem, prior.moved(self.coefficients, _DIFFERENCE * self.sensitivity[:, g]))
            if factor := Cholesky.of(point.information + prior.precision(point.coefficients)):
                column = (Laml(Mode(point, prior, factor, True)).gradient - self.gradient) / _DIFFERENCE
                hessian[g] = hessian[:, g] = np.where(done, (hessian[g] + column) / 2, column)
                done[g] = True
        return hessian

    @cached_property
    def firmness(self) -> float:
        """The least share of its linearised curvature that the posterior keeps in any direction.

        Near zero the mode is about to split or vanish, and −½ log|H| rewards that without bound.
        """
        if not self.point.z:
            return 1.0
        own = np.ix_(*[np.concatenate([np.r_[term.columns] for term in self.point.z])] * 2)
        bend = self.point.outer_product_information[own] - self.information[own]
        bend += (self.prior.precision(self.coefficients, True) - self.prior.precision(self.coefficients))[own]
        factor = Cholesky.repaired(self.covariance[own])
        root = factor.lower / factor.scale[:, None]
        return float(1 / (1 + np.linalg.eigvalsh(root.T @ bend @ root)[-1]))

    @cached_property
    def freedom(self) -> Array:
        """∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g): the degrees of freedom that penalty g leaves and could take."""
        diagonal = np.diag(self.rooted_covariance)
        return self.ranks - [diagonal[own].sum() for own in self.root_rows]

    @cached_property
    def root_rows(self) -> list[slice]:
        return consecutive([penalty.rank for penalty in self.prior.penalties])

    def rooted(self, matrix: Array) -> Array:
        """E @ matrix, where E stacks every √λ_g R_g."""
        pairs = zip(self.prior.lambdas, self.prior.penalties)
        return np.vstack([matrix[:0], *(np.sqrt(strength) * each.rooted(matrix) for strength, each in pairs)])

    @cached_property
    def rooted_covariance(self) -> Array:
        """E V Eᵀ."""
        return self.rooted(self.rooted(self.covariance).T)


class LinearisedLaml(Laml):
    """The criterion of the model linearised at its mode, as in Lindstrom and Bates (1990).

    Its Hessian leaves out the bend of nested terms, so it cannot near singularity, and is held fixed.
    Its gradient is zero where the smoothing parameters are best for the linear model that they lead to.
    """

    def __init__(self, mode: Mode) -> None:
        point = mode.point
        hessian = point.outer_product_information + mode.prior.precision(point.coefficients, linearised=True)
        factor = Cholesky.of(hessian)
        self._information = point.outer_product_information if factor else point.information
        super().__init__(mode, factor)

    @property
    def information(self) -> Array:
        return self._information

    @cached_property
    def indirect_gradient(self) -> Array:
        return np.zeros(len(self.log_lambdas))
