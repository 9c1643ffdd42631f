"""What the engine is told about a run of coefficients: their names, priors, penalties and pinned scales."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from nestgam_cli.algebra import Pattern, Penalties
from nestgam_cli.arrays import Array, Index, consecutive
from nestgam_cli.errors import InputError

# The prior standard deviation of a standardised coefficient that no penalty covers. It is too wide
# to move an estimate that the data determine, and keeps finite one that they do not.
VAGUE_SPREAD = 100.0


@dataclass(frozen=True)
class PenaltyBlock:
    """Penalties Σ λ_g ‖R_g ζ‖² on one run of coefficients.

    With no roots the one penalty is the identity. Each root has full row rank, and several together
    have full column rank. The identity may cover only some positions `among` the run, so that one λ
    serves the same coefficients of every level.
    """

    name: str
    columns: slice
    roots: Sequence[Array] = ()
    fixed: Sequence[float] | None = None  # λ for each penalty, where the user has set them
    is_random_effect: bool = False  # so 1/λ is a variance between levels, which small-sample tests allow for
    among: Array | None = None
    varies: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.among is not None and self.roots:
            raise ValueError("Only the identity can be scattered. Rewrite the coefficients so that it is the penalty.")

    @property
    def covered(self) -> Index:
        return self.columns if self.among is None else self.columns.start + self.among

    @property
    def count(self) -> int:
        return max(len(self.roots), 1)

    def roots_at(self, lambdas: Array) -> Sequence[Any]:
        """Only a block that `varies` has roots that depend on its λ."""
        return self.roots or [None]

    def log_determinant(self, lambdas: Array) -> tuple[float, Array | float, Array | float]:
        """That of the summed penalties, with its gradient and Hessian in log λ."""
        if self.count > 1:
            return _overlapping(self.roots, lambdas)
        if self.roots:
            rank, constant = len(self.roots[0]), np.linalg.slogdet(self.roots[0] @ self.roots[0].T)[1]
        else:
            rank, constant = self.columns.stop - self.columns.start if self.among is None else len(self.among), 0.0
        return rank * np.log(lambdas[0]) + constant, rank, 0.0


@dataclass(frozen=True)
class Pin:
    """Holds aᵀ Σ a at one, for coefficients a whose scale the likelihood leaves open."""

    columns: slice
    covariance: Array


@dataclass(frozen=True)
class Constraint:
    """Holds C ζ ≥ 0 on one run of coefficients, which gives a curve its shape."""

    columns: slice
    matrix: Array


@dataclass(frozen=True)
class Coefficients:
    """Each has a Gaussian prior, and is reported to users as `shift + scale · value`."""

    names: list[str]
    centre: Array
    precision: Array
    shift: Array
    scale: Array
    penalties: list[PenaltyBlock] = field(default_factory=list)
    pins: list[Pin] = field(default_factory=list)
    pattern: Pattern | None = None  # of a whole model whose algebra is blocked
    constraints: list[Constraint] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def named(
        cls,
        names: Sequence[str],
        *,
        centre: ArrayLike = 0.0,
        spread: ArrayLike = VAGUE_SPREAD,
        shift: ArrayLike = 0.0,
        scale: ArrayLike = 1.0,
        penalties: Sequence[PenaltyBlock] = (),
        pins: Sequence[Pin] = (),
    ) -> "Coefficients":
        """`centre` and `spread` are the prior's mean and standard deviation; an infinite spread is no prior."""

        def each(value: ArrayLike) -> Array:
            return np.full(len(names), value, dtype=float)

        precision = each(spread) ** -2.0
        return cls(list(names), each(centre), precision, each(shift), each(scale), [*penalties], [*pins])

    @classmethod
    def join(cls, parts: Sequence["Coefficients"]) -> "Coefficients":
        placed = list(zip(parts, consecutive([len(part) for part in parts])))

        def joined(name: str) -> Array:
            return np.concatenate([np.zeros(0), *(getattr(part, name) for part in parts)])

        return cls(
            [name for part in parts for name in part.names],
            joined("centre"),
            joined("precision"),
            joined("shift"),
            joined("scale"),
            [replace(each, columns=_moved(each.columns, at)) for part, at in placed for each in part.penalties],
            [replace(each, columns=_moved(each.columns, at)) for part, at in placed for each in part.pins],
            constraints=[
                replace(each, columns=_moved(each.columns, at)) for part, at in placed for each in part.constraints
            ],
        )

    def constrained(self, matrix: Array | None) -> "Coefficients":
        """The same, held to `matrix @ values ≥ 0` if there is one."""
        return self if matrix is None else replace(self, constraints=[Constraint(slice(0, len(self)), matrix)])

    def prefixed(self, prefix: str, names: bool = True) -> "Coefficients":
        """The same, with the penalties' names, and by default the coefficients', under `prefix`."""

        def under(name: str) -> str:
            return f"{prefix}.{name}" if name and prefix else prefix or name

        penalties = [replace(block, name=under(block.name)) for block in self.penalties]
        return replace(self, names=[*map(under, self.names)] if names else self.names, penalties=penalties)

    @cached_property
    def stacked_penalties(self) -> Penalties:
        return self._stacked(np.ones(sum(block.count for block in self.penalties)))

    def penalties_at(self, lambdas: Array) -> Penalties:
        return self._stacked(lambdas) if any(block.varies for block in self.penalties) else self.stacked_penalties

    def _stacked(self, lambdas: Array) -> Penalties:
        roots = [root for block, own in self.penalty_spans for root in block.roots_at(lambdas[own])]
        blocks = [block for block in self.penalties for _ in range(block.count)]
        return Penalties(len(self), [block.columns for block in blocks], roots, [block.among for block in blocks])

    @property
    def penalty_spans(self) -> list[tuple[PenaltyBlock, slice]]:
        """Each block, and where its smoothing parameters stand among them all."""
        return list(zip(self.penalties, consecutive([block.count for block in self.penalties])))

    @property
    def lambda_names(self) -> list[str]:
        return [block.name + f".{g + 1}" * (block.count > 1) for block in self.penalties for g in range(block.count)]

    @property
    def is_penalised(self) -> Array:
        mask = np.zeros(len(self), dtype=bool)
        for block in self.penalties:
            mask[block.covered] = True
        return mask


def fixed_lambdas(given: float | Sequence[float] | None, count: int) -> list[float] | None:
    """A user's `lambda` for `count` penalties. Zero becomes a value too small to matter."""
    if given is None:
        return None
    values = np.atleast_1d(given)
    if len(values) not in (1, count):
        raise InputError(f"`lambda` has {len(values)} values, and the term has {count} penalties.")
    return [max(float(value), 1e-14) for value in np.broadcast_to(values, count)]


def _moved(columns: slice, to: slice) -> slice:
    return slice(columns.start + to.start, columns.stop + to.start)


def _overlapping(roots: Sequence[Array], lambdas: Array) -> tuple[float, Array, Array]:
    """The log-determinant of Σ λ_g R_gᵀR_g, from a QR factorisation of the stacked √λ_g R_g.

    With rows sorted by size and columns pivoted, Householder QR errs in each row only in proportion
    to that row (Cox and Higham 1998), so a small λ is not lost beside a large one.
    """
    from scipy.linalg import qr

    stacked = np.vstack([np.sqrt(strength) * root for strength, root in zip(lambdas, roots)])
    order = np.argsort(-np.abs(stacked).max(axis=1), kind="stable")
    sorted_q, triangle, _ = qr(stacked[order], mode="economic", pivoting=True, check_finite=False)
    q = sorted_q[np.argsort(order)]
    shares = np.array([q[own].T @ q[own] for own in consecutive([len(root) for root in roots])])
    gradient = np.trace(shares, axis1=1, axis2=2)
    flat = shares.reshape(len(roots), -1)
    return 2 * np.log(np.abs(np.diag(triangle))).sum(), gradient, np.diag(gradient) - flat @ flat.T
