"""What a family's formulas are given: the predictors, seen through their links."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from nestgam_cli.arrays import Array
from nestgam_cli.families.links import Link
from nestgam_cli.jets import Value


class FamilyParameters:
    """`p.mu`, `p.log("mu")` and `p.log_complement("mu")`, which is log(1 − mu); also `p.eta`, `p.trials`.

    Each is a jet while the log-density is being differentiated, and otherwise an array. An array has one
    entry for each row or one for all, so formulas must broadcast. `p[name]` serves where a name is taken.
    """

    errors: Callable[[], Mapping[str, Array]] | None = None
    """Each predictor's standard errors, where a fit's boundaries are being checked."""

    def __init__(self, links: Mapping[str, Link], eta: Sequence[Value], trials: Array | None = None) -> None:
        self.links = links
        self.eta = dict(zip(links, eta, strict=True))
        self.trials: Any = np.ones(1) if trials is None else np.asarray(trials, dtype=float)

    def __getattr__(self, name: str) -> Value:
        if name not in self.__dict__.get("links", ()):
            raise AttributeError(name)
        self.__dict__[name] = value = self[name]
        return value

    def __getitem__(self, name: str) -> Value:
        return self.links[name].inverse(self.eta[name])

    def log(self, name: str) -> Value:
        return self.links[name].log(self.eta[name])

    def log_complement(self, name: str) -> Value:
        return self.links[name].log_complement(self.eta[name])

    @property
    def rows(self) -> int:
        return np.broadcast_shapes(self.trials.shape, *(eta.shape for eta in self.eta.values()))[0]

    def take(self, rows: Array | slice) -> "FamilyParameters":
        """Some of the rows. An entry that all rows share stays single."""
        trials, *eta = (x if x.size == 1 else x[rows] for x in (self.trials, *self.eta.values()))
        return FamilyParameters(self.links, eta, trials)


Parameters = FamilyParameters  # the name that plug-ins of release 1 may import
