"""The Laplace approximate marginal likelihood, as a function of ρ = log λ.

LAML = L(ζ̂) + ½ log|S^λ|₊ − ½ log|H| + ½ M log 2π,        V = H⁻¹,        b_g = λ_g S_g ζ̂.

With a marginal scale, |H| is |H_ββ| |M| as in `dispersion`. The dispersion's coefficients γ maximise all but the
last factor, whose likelihood part counts as a constant within a step: left free, it would draw γ to where M is
singular. The derivatives in ρ let γ follow. All of this file is algebra on coefficients: none of it passes over rows.

Under constraints, ζ̂ is the constrained mode and moves as that does, but H leaves out the barrier. The constraints cut
both the prior and the posterior down to a share of their volume, and the two shares are taken to cancel. With the
barrier in H, LAML would leap each time that a constraint came to bind.
"""

from functools import cached_property

import numpy as np

from nestgam_cli.algebra import Covariance
from nestgam_cli.algebra.small import Cholesky
from nestgam_cli.arrays import Array
from nestgam_cli.engine.dispersion import Partition
from nestgam_cli.engine.prior import Prior


class Criterion:
    """LAML and its derivatives; each is computed when first asked for."""

    def __init__(
        self,
        prior: Prior,
        coefficients: Array,
        log_posterior: float,
        partition: Partition,
        free: Partition,
        of_dispersion: Array,
    ) -> None:
        """`free` is the `partition` without the barrier, and `of_dispersion` the constant part of M."""
        self.prior, self.coefficients, self.partition, self.free = prior, coefficients, partition, free
        self.log_lambdas, self.of_dispersion = prior.log_lambdas, of_dispersion
        log_penalty, self.ranks, self._rank_slopes = prior.log_determinant()
        unpenalised = len(coefficients) - self.ranks.sum()
        self._dispersion_factor = Cholesky.repaired(of_dispersion + prior.gaussian_precision.on(partition.columns))
        log_hessian = free.factor.log_determinant() + self._dispersion_factor.log_determinant()
        self.value = float(log_posterior + 0.5 * (log_penalty - log_hessian + unpenalised * np.log(2 * np.pi)))

    @cached_property
    def trace_gradient(self) -> Array:
        """t = ∇tr(V ∇²L)."""
        raise NotImplementedError

    @cached_property
    def dispersion_gradient(self) -> Array:
        """∂LAML/∂γ."""
        return np.zeros(len(self.partition.columns))

    @cached_property
    def dispersion_step(self) -> Array:
        """Newton's step in γ at this ρ."""
        return self.partition.curvature_factor.solve(self.dispersion_gradient)

    @property
    def dispersion_gain(self) -> float:
        """The rise in LAML that `dispersion_step` promises."""
        return float(0.5 * self.dispersion_gradient @ self.dispersion_step)

    @property
    def covariance(self) -> Covariance:
        return self.free.held_covariance

    @cached_property
    def _penalty_gradients(self) -> Array:
        return self.prior.penalty_gradients(self.coefficients)

    @cached_property
    def _held_sensitivity(self) -> Array:
        """∂ζ̂/∂ρ_g = −H⁻¹b_g with γ held, a column for each g."""
        return -self.partition.factor.solve(self._penalty_gradients)

    @cached_property
    def _mixed_derivatives(self) -> Array:
        """∂²LAML/∂γ∂ρ."""
        return -self.partition.coupling.T @ self._penalty_gradients

    @cached_property
    def dispersion_sensitivity(self) -> Array:
        """dγ̂/dρ."""
        return self.partition.curvature_factor.solve(self._mixed_derivatives)

    @cached_property
    def sensitivity(self) -> Array:
        """dζ̂/dρ."""
        return self._held_sensitivity + self.partition.response @ self.dispersion_sensitivity

    @cached_property
    def gradient(self) -> Array:
        """∂LAML/∂ρ_g = ½ [ −ζᵀb_g + ∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g) + tᵀ ∂ζ/∂ρ_g ], after `dispersion_step`."""
        direct = self.freedom - self.prior.roughness(self.coefficients)
        held = 0.5 * (direct + self.trace_gradient @ self._held_sensitivity)
        return held + self.dispersion_step @ self._mixed_derivatives

    @cached_property
    def curvature(self) -> Array:
        """The Hessian as if the likelihood's Hessian did not depend on ζ:

        A_gh = b_gᵀV b_h − ½ δ_gh (ζᵀb_g + λ_g tr(V S_g)) + ½ λ_g λ_h tr(V S_g V S_h) + ½ ∂²log|S^λ|₊/∂ρ_g∂ρ_h.
        """
        own = self.prior.roughness(self.coefficients) + self.ranks - self.freedom
        through_mode = (
            self._mixed_derivatives.T @ self.dispersion_sensitivity - self._penalty_gradients.T @ self._held_sensitivity
        )
        return through_mode + 0.5 * (self._traces[1] - np.diag(own) + self._rank_slopes)

    @cached_property
    def freedom(self) -> Array:
        """∂log|S^λ|₊/∂ρ_g − λ_g tr(V S_g): the degrees of freedom that penalty g leaves and could take."""
        return self.ranks - self._traces[0]

    @cached_property
    def _traces(self) -> tuple[Array, Array]:
        """λ_g tr(V S_g) and λ_g λ_h tr(V S_g V S_h), with M⁻¹ for γ."""
        covariance = self.covariance
        if self.prior.coefficients.is_penalised[self.partition.columns].any():
            covariance = covariance.plus(self.partition.units, self._dispersion_factor.inverse())
        return covariance.penalty_traces(self.prior.penalties, self.prior.lambdas)
