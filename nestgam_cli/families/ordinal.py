"""One of K ordered levels, coded from 0, by the cumulative logit: P(Y ≤ k) = expit(cₖ − mu).

A level is observed when mu plus a logistic error falls between two cut points. The first cut is at 0, and each inner
level has a parameter, its width, so that the cuts stay in order whatever terms the widths are given.
"""

import numpy as np
from scipy import special

from nestgam_cli import jets
from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.families.base import FAMILIES, Family
from nestgam_cli.families.limits import vanished, warning
from nestgam_cli.families.links import IDENTITY, LOG, LinkChoices, log_any_event
from nestgam_cli.families.parameters import FamilyParameters
from nestgam_cli.jets import Value

MOST_LEVELS = 25  # third derivatives grow as the cube of their number


@FAMILIES.register
class Ordinal(Family):
    name = "ordinal"
    support = "one of the levels"
    discrete = True
    categorical = True
    ordered = True
    in_response_units = ()

    def offered_links(self) -> LinkChoices:
        if len(self.levels) == 1:
            raise InputError(f"An ordinal response needs two levels or more, but it is always '{self.levels[0]}'.")
        if len(self.levels) > MOST_LEVELS:
            raise InputError(
                f"An ordinal response may have {MOST_LEVELS} levels, and this has {len(self.levels):,}. Group them, "
                "or use a family for numbers, such as gaussian with `censored` at the ends of the scale."
            )
        links = {"mu": (IDENTITY,)} | {f"width_{level}": (LOG,) for level in self.levels[1:-1]}
        for level in {*links, "mean"} & set(self.levels):
            raise InputError(f"'{level}' is the name of another column of the predictions. Rename that level.")
        return links

    @property
    def dispersion(self) -> tuple[str, ...]:  # type: ignore[override]
        """The widths: together they are the reciprocal of the error's scale."""
        return self.parameters[1:]

    def unsupported(self, y: Array, trials: Array | None = None) -> Array:
        return super().unsupported(y) | (y >= len(self.levels))

    def log_density(self, y: Array, p: FamilyParameters) -> Value:
        # expit(b) − expit(a) = expit(b) expit(−a) (1 − exp(a − b)), in which nothing cancels.
        below, above, own = -p.mu, -p.mu, 0.0
        for k, name in enumerate(self.parameters[1:], 1):
            width = p[name]
            below, above = below + jets.where(y > k, width, 0.0), above + jets.where(y >= k, width, 0.0)
            own = own + jets.where(y == k, log_any_event(p.eta[name]), 0.0)
        is_first, is_last = y == 0, y == len(self.levels) - 1
        return jets.where(is_last, 0.0, jets.log_expit(above)) + jets.where(is_first, 0.0, jets.log_expit(-below)) + own

    def start(self, y: Array, weights: Array, trials: Array | None = None) -> Array:
        counts = np.bincount(y.astype(int), weights, len(self.levels))
        kept = counts if counts.all() else counts + 0.5
        cuts = special.logit(np.cumsum(kept)[:-1] / kept.sum())
        return self.to_eta(-cuts[0], *np.diff(cuts))

    def outputs(self, p: FamilyParameters) -> dict[str, Value]:
        chances = {level: jets.exp(self.log_density(np.array([k]), p)) for k, level in enumerate(self.levels)}
        return chances | super().outputs(p)

    def cdf(self, y: Array, p: FamilyParameters) -> Array:
        return special.expit(self._cut(y, p))

    def survival(self, y: Array, p: FamilyParameters) -> Array:
        return special.expit(-self._cut(y, p))

    def _cut(self, y: Array, p: FamilyParameters) -> Array:
        """The upper cut of level y, less mu."""
        cut = sum(np.where(y >= k, p[name], 0) for k, name in enumerate(self.parameters[1:], 1)) - p.mu
        return np.where(y < 0, -np.inf, np.where(y >= len(self.levels) - 1, np.inf, cut))

    def boundaries(self, p: FamilyParameters) -> list[str]:
        lost = {
            level: vanished(self.log_density(np.array([k]), p), p, *self.parameters[: k + 1])
            for k, level in enumerate(self.levels)
        }
        if absent := [f"'{level}'" for level, rows in lost.items() if rows.all()]:
            return [
                f"The probability of {' and '.join(absent)} is almost 0 in every row, as for a level that no training "
                "row has. The intercepts of mu and the widths may then mean little: merge it with the next level."
            ]
        return warning(
            np.any(list(lost.values()), axis=0),
            "Some levels have a probability of almost 0 in {rows}. If a group or a range of a covariate has only the "
            "lowest or the highest level (separation), its estimate and standard error mean little: merge groups, "
            "make the factor a `random` term, or drop the term.",
        )
