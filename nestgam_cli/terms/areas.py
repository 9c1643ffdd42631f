"""A Markov random field over areas: mgcv's "mrf". Its penalty is Σ (fᵢ − fⱼ)² over the pairs of neighbours.

Areas with no training rows are integrated out, so each is an average of the others, with a variance of its own. On
the rest, the columns are the penalty's eigenvectors, scaled so that it is the identity and 1/λ is the field's mean
variance. The penalty leaves the height of each connected component free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.effects import Effect, Panel, TermFit, interval_panel
from nestgam_cli.engine.coefficients import VAGUE_SPREAD, Coefficients, PenaltyBlock, fixed_lambdas
from nestgam_cli.errors import InputError
from nestgam_cli.options import Count, Expression, TermOptions, option
from nestgam_cli.rows import Columns, Rows
from nestgam_cli.support.machine import require_memory
from nestgam_cli.terms.base import TERMS, Lambdas, Term
from nestgam_cli.terms.levels import Levels, natural_order

_USED_UP = 0.85  # of its degrees of freedom, beyond which `k` and not the penalty limits the field


@TERMS.register
@dataclass(eq=False)
class Areas(Term):
    name = "areas"
    is_random = True

    @dataclass(frozen=True)
    class Options(TermOptions):
        areas: Expression = option(help="The column that names each row's area.")
        adjacency: Path = option(help="A table of two columns, with a pair of neighbouring areas in each row.")
        k: Count | None = option(None, help="Keep only this many of the smoothest patterns; by default all.")
        shrink: bool = option(False, help="Penalise the heights of islands and other separate parts of the map too.")
        lambda_: Lambdas | None = option(None, help="A fixed smoothing parameter.")

        def __post_init__(self) -> None:
            if self.k == 1:
                raise InputError("`k` must be at least 2, since the first pattern is the constant.")

    areas: Levels  # those of the adjacency file and, once learnt, of the training rows too
    pairs: Array  # (pairs, 2): positions among `areas`
    size: int | None = None
    shrink: bool = False
    fixed_lambda: list[float] | None = None
    basis: Array = field(default_factory=lambda: np.zeros((0, 0)))  # (coefficients, areas)
    heights: int = 0  # how many of the first coefficients are contrasts between components
    has_rows: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    # Each area's variance given the fitted ones, times λ. It is NaN where none of them is connected to it.
    own_variances: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def declare(cls, options: Options, rows: Rows) -> Term:
        names, pairs = rows.adjacency(options.adjacency, options.areas)
        return cls(Levels([options.areas], names), pairs, options.k, options.shrink, fixed_lambdas(options.lambda_, 1))

    @property
    def label(self) -> str:
        return f"areas({self.areas.label})"

    def reads_response(self, rows: Rows) -> bool:
        return self.areas.reads_response(rows)

    def screen(self, rows: Rows) -> None:
        self.areas.screen(rows, known_only=False)
        if len(self.basis):
            codes, names = rows.labels(self.areas.label)
            if (is_new := (codes >= 0) & (self.areas.codes(rows) < 0)).any():
                listed = _listed([names[code] for code in np.unique(codes[is_new])])
                rows.warn(f"areas that are not on the map are predicted as an average one: {listed}", int(is_new.sum()))

    def learn(self, rows: Rows) -> None:
        self._add_unlisted(rows)
        count = len(self.areas)
        require_memory(6 * count**2, f"A map of {count:,} areas", "Merge areas, or smooth their coordinates.")
        self.has_rows = np.bincount(self.areas.codes(rows), minlength=count) > 0
        roughness, patterns, members, self.own_variances = _field(self.pairs, self.has_rows)
        if not len(roughness):
            raise InputError(
                f"No two areas of {self.areas.label} that have training rows are connected. Use `random` instead."
            )
        kept = np.argsort(roughness, kind="stable")[: self.size and max(self.size - len(members), 1)]
        patterns = patterns[kept] / np.sqrt(roughness[kept])[:, None]
        variance = np.mean(np.sum(patterns[:, self.has_rows] ** 2, axis=0))
        self.own_variances /= variance
        # Orthonormal contrasts, so that under `shrink` the heights are independent, each of the field's variance.
        contrasts = np.linalg.svd(np.ones((1, len(members))))[2][1:]
        basis = np.vstack([contrasts @ members, patterns / np.sqrt(variance)])
        self.basis = (basis - basis[:, self.has_rows].mean(axis=1, keepdims=True)) * members.any(axis=0)
        self.heights = len(contrasts)

    def _add_unlisted(self, rows: Rows) -> None:
        listed, found = self.areas.levels or [], rows.labels(self.areas.label)[1]
        unlisted = set(found) - set(listed)
        if len(unlisted) == len(found):
            raise InputError(
                f"The adjacency file has none of the areas of {self.areas.label}. "
                f"It has {_listed(listed)}, and the rows have {_listed(found)}."
            )
        if unlisted:
            rows.warn(
                f"areas that the adjacency file lacks are taken for islands: {_listed([*unlisted])}; check their "
                "spelling, and list a true island as its own neighbour"
            )
        self.areas = Levels(self.areas.columns, [*listed, *sorted(unlisted, key=natural_order)])

    @property
    def coefficients(self) -> Coefficients:
        size, free = len(self.basis), 0 if self.shrink else self.heights
        names = [f"part.{j + 1}" for j in range(self.heights)] + [f"basis.{j + 1}" for j in range(size - self.heights)]
        block = PenaltyBlock("", slice(free, size), fixed=self.fixed_lambda, is_random_effect=True)
        return Coefficients.named(names, spread=[VAGUE_SPREAD] * free + [np.inf] * (size - free), penalties=[block])

    def columns(self, rows: Rows) -> Columns:
        codes = self.areas.codes(rows)
        return lambda block: self.basis.take(codes[block], axis=1) * (codes[block] >= 0)

    def unseen_variances(self, rows: Rows, lambdas: Array, fitted: Effect) -> Array | None:
        """An area that no fitted one is connected to counts as drawn from among them."""
        variances = np.r_[self.own_variances, np.nan][self.areas.codes(rows)] / lambdas[0]
        if (is_apart := np.isnan(variances)).any():
            known = fitted.at(self.basis[:, self.has_rows])
            variances[is_apart] = np.mean(known["estimate"] ** 2 + known["se"] ** 2)
        return variances[None] if variances.any() else None

    def checks(self, fit: TermFit) -> Iterator[str]:
        if (size := len(self.basis)) < self.has_rows.sum() - 1 and fit.edf > _USED_UP * size:
            yield f"the basis may be too small: it uses {fit.edf:.1f} of {size} degrees of freedom; raise k and compare"

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]:
        names, label = self.areas.levels or [], self.areas.label
        shown = sorted(np.flatnonzero(self.has_rows), key=lambda area: natural_order(names[area]))
        table = {"name": np.array(names, dtype=object)[shown], **effect.at(self.basis[:, shown])}
        note = "Against the average area. Only areas with training rows are shown."
        return [interval_panel("", f"Effect of {label}", table, effect.axis, label, note, effect.neutral)]


def _field(pairs: Array, has_rows: Array) -> tuple[Array, Array, Array, Array]:
    """The penalty's positive eigenvalues; their vectors and the components' indicators, as rows over all the areas;
    and each area's variance given those that have rows."""
    from scipy.sparse import csgraph, csr_array

    count = len(has_rows)
    graph = csr_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), shape=(count, count))
    graph = 1.0 * (graph + graph.T > 0)
    component, penalty = csgraph.connected_components(graph)[1], csgraph.laplacian(graph).toarray()
    members = component == np.unique(component[has_rows])[:, None]
    roughness, patterns, variances = [], [], np.where(has_rows, 0, np.nan)
    for is_member in members:
        seen, empty = np.flatnonzero(is_member & has_rows), np.flatnonzero(is_member & ~has_rows)
        covariance, coupling = np.linalg.inv(penalty[np.ix_(empty, empty)]), penalty[np.ix_(empty, seen)]
        averaging = -covariance @ coupling
        values, vectors = np.linalg.eigh(penalty[np.ix_(seen, seen)] + coupling.T @ averaging)
        own = np.zeros((count, len(seen) - 1))
        own[seen], own[empty], variances[empty] = vectors[:, 1:], averaging @ vectors[:, 1:], covariance.diagonal()
        roughness.append(values[1:])
        patterns.append(own.T)
    return np.concatenate(roughness), np.vstack(patterns), members, variances


def _listed(names: Sequence[str]) -> str:
    shown = ", ".join(f"'{name}'" for name in sorted(names, key=natural_order)[:5])
    return shown + f" and {len(names) - 5:,} more" * (len(names) > 5)
