"""What a transformation is: a value for each row, as a differentiable function of a few parameters.

Its parameters are unit-free, of order one, and have a weak Gaussian prior whose centre depends on
the data alone. Its own come first, then those of each transformation that feeds it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, ClassVar

import numpy as np

from nestgam_cli.arrays import Array, consecutive
from nestgam_cli.effects import Axis, Learnt, Panel, TermFit, interval_panel
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.leakage import Leakage
from nestgam_cli.graph import Node, Parameters
from nestgam_cli.records import Record, adopt_options, named_tag
from nestgam_cli.rows import Rows
from nestgam_cli.support.registry import Registry

TRANSFORMS: Registry[type["Transformation"]] = Registry(
    "transformation", "nestgam_cli.transforms", "nestgam.transformations"
)

Function = Callable[[Parameters], Node]

_MOST_CANDIDATES = 48
_FOR_A_ROW, _FOR_A_PARAMETER = 25, 6  # values and derivatives, with their adjoints


@dataclass(frozen=True)
class Quantity:
    """Results in the user's terms, a row of `node` for each name.

    Intervals are formed on the node's scale and sent through the monotone `to_user`, so they stay in range.
    """

    names: Sequence[str]
    node: Node
    to_user: Callable[[Array], Array] = np.asarray
    largest: Array | float = np.inf  # the size that the node's values cannot exceed


@dataclass(frozen=True)
class Neighbourhood:
    """The other training rows whose responses a transformation reads, in the terms of `Rows.records`."""

    over: Sequence[str]
    match: str | None = None
    before: str | None = None


@dataclass(frozen=True)
class Residuals:
    """Those of the training rows, from a fit that is free of every term that reads other rows' responses."""

    working: Array  # on the scale of the first predictor
    precisions: Array  # theirs, times the rows' weights
    sizes: Callable[[], Array]  # those of the quantile residuals
    scores: Array  # the slope of each row's log-likelihood in the predictor that the reader is in


@dataclass(eq=False)
class Transformation(Record, tag="transformation"):
    """Give `name`, `Options`, `declare`, `own_parameters` and `bind`, and `parts` or `screen` for what it reads.

    The rest have defaults. A run stores the dataclass's fields, and nothing else. docs/extending.md has an example.
    """

    name: ClassVar[str]
    Options: ClassVar[Any]
    is_long_tailed: ClassVar[bool] = False  # so that a few values far from the rest are an ordinary result

    def __init_subclass__(cls, tag: str | None = None, formerly: str | Sequence[str] = ()) -> None:
        super().__init_subclass__(tag=tag or named_tag(cls, "transformation"), formerly=formerly)
        adopt_options(cls)
        if "home" in vars(cls):  # as plug-ins of release 1 name it
            cls.source_table = vars(cls)["home"]  # type: ignore[method-assign]

    @classmethod
    def declare(cls, options: Any, rows: Rows) -> "Transformation":
        """An instance that knows what it reads, but has learnt nothing yet."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        return self.name

    def parts(self) -> dict[str, "Transformation"]:
        """The transformations that feed this one, by the prefix of their results' names."""
        return {}

    def source_table(self, rows: Rows) -> str | None:
        """The other table on whose rows this can be evaluated alone, if there is one."""
        return None

    def reads_response(self, rows: Rows) -> bool:
        """Whether a row's value depends on its own response."""
        return any(part.reads_response(rows) for part in self.parts().values())

    def screen(self, rows: Rows) -> None:
        """Require all that `bind` reads."""
        for part in self.parts().values():
            part.screen(rows)

    def learn(self, rows: Rows) -> None:
        """Take constants, such as scales, from the training rows."""
        for part in self.parts().values():
            part.learn(rows)

    def own_parameters(self) -> Coefficients:
        return Coefficients.named([])

    def bind(self, rows: Rows) -> Function:
        """The value on these rows in the user's units, less `origin`, as a function of all the parameters."""
        raise NotImplementedError

    @property
    def origin(self) -> float:
        """A constant left out of `bind`, so that a large mean costs no precision."""
        return 0.0

    @property
    def is_standardised(self) -> bool:
        """Whether `bind` has mean zero and variance one on the training rows, with no help."""
        return False

    def own_candidates(self, rng: np.random.Generator) -> Array:
        """Values of its own parameters to search among, a row for each, the most plausible first."""
        own = self.own_parameters()
        if len(own) <= 1:
            draws = np.array([0, -0.25, 0.25, -0.5, 0.5, -1, 1])[:, None][:, : len(own)]
        else:
            draws = np.vstack([np.zeros(len(own)), rng.normal(0, 0.5, (_MOST_CANDIDATES, len(own)))])
        return own.centre + draws * np.minimum(own.precision**-0.5, 4)

    def own_start(self) -> Array | None:
        """The start that the user gave, NaN for a parameter with none."""
        return None

    def own_quantities(self, own: Parameters) -> list[Quantity]:
        described = self.own_parameters()
        return [Quantity(described.names, own * described.scale + described.shift)] if len(own) else []

    def orient(self, values: Array) -> float:
        """Apply its rule of signs to the parameters, in place; return the factor that the value takes."""
        return 1.0

    @property
    def mutual_average(self) -> str | None:
        """The expression of the response that it averages over other rows, if those rows average this one's too."""
        return None

    @property
    def neighbourhood(self) -> Neighbourhood | None:
        """Where it reads the responses of other training rows, if it does."""
        return None

    @property
    def leakage(self) -> Leakage | None:
        """Its own guard against a row's response coming back, in place of the one that `mutual_average` implies."""
        return None

    @property
    def caveat(self) -> str | None:
        """What a reader of the summary must know of the other terms of the first predictor, when it is among them."""
        return None

    @property
    def reads_fit(self) -> bool:
        """If so, the model is fitted in passes, and `read_fit` is called between them."""
        return False

    def check_predictor(self, position: int, parameters: tuple[str, ...]) -> None:
        """Refuse a predictor, given by its position among the family's parameters, in which it has no meaning."""

    def read_fit(self, rows: Rows, residuals: Residuals) -> None:
        """Keep what it needs of the training rows' residuals. Functions that `bind` has given must see the change."""
        raise NotImplementedError

    def moved_by(self, rows: Rows, parameters: Array, changes: Array) -> Array | None:
        """How its values on the training rows follow each column of changes in their working residuals, if they do."""
        return None

    @property
    def numbers_per_row(self) -> float:
        """The floats that a fit holds for each row on its account, for the estimate of memory."""
        own = len(self.own_parameters())
        return bool(own) * _FOR_A_ROW + _FOR_A_PARAMETER * own + sum(p.numbers_per_row for p in self.parts().values())

    def may_reach_bound(self, parameter: str) -> bool:
        """Whether it is an ordinary result, and no cause for a warning, that this parameter runs to its limit."""
        return any(part.may_reach_bound(parameter) for part in self.parts().values())

    def checks(self, fit: TermFit, parameters: Array) -> Iterator[str]:
        """Warnings about its fit, each with a remedy."""
        for part, span in zip(self.parts().values(), self.spans[1:]):
            yield from part.checks(fit, parameters[span])

    def axis(self, rows: Rows) -> Axis:
        """For its values."""
        return Axis(self.label)

    def training_range(self, values: Array) -> tuple[float, float]:
        """Given its values on a sample of the training rows."""
        return float(values.min()), float(values.max())

    def own_panels(self, learnt: Learnt) -> list[Panel]:
        """Figures of what it has learnt. By default, its parameters' intervals and a histogram of its values."""
        counts, edges = np.histogram(self.values(learnt.rows, learnt.parameters), 30)
        table = {"from": edges[:-1], "to": edges[1:], "height": counts / counts.sum()}
        axes = Axis(self.label), Axis("share of training rows")
        panels = [Panel("values", "histogram", f"Values of {self.label}", table, *axes)]
        if len((found := self.own_results(learnt))["name"]):
            title = f"Parameters of {self.label}"
            panels.insert(0, interval_panel("parameters", title, found, Axis("estimate"), "parameter", reference=None))
        return panels

    def effect_panels(
        self, learnt: Learnt, curves: list[Panel], centre: float, effect: Callable[[], Array]
    ) -> list[Panel]:
        """The figures of its term's `curves`, zero at its `centre`, and any more made of their `effect` on the rows."""
        return curves

    def rows_of_parts(self, rows: Rows) -> Rows:
        """Some of the rows that its parts are evaluated on."""
        return rows

    # Composition, which needs no help from a subclass.

    def with_parts(self) -> Iterator["Transformation"]:
        """Itself, and all that feed it at any depth."""
        yield self
        for part in self.parts().values():
            yield from part.with_parts()

    @cached_property
    def parameters(self) -> Coefficients:
        fed = [part.parameters.prefixed(prefix) for prefix, part in self.parts().items()]
        return Coefficients.join([self.own_parameters(), *fed])

    @cached_property
    def spans(self) -> list[slice]:
        """Where its own parameters stand, then each part's."""
        return consecutive([len(self.own_parameters()), *(len(p.parameters) for p in self.parts().values())])

    def values(self, rows: Rows, parameters: Array | None = None) -> Array:
        """The value with its origin, by default at the most plausible parameters, if it has any."""
        chosen = self.candidates(np.random.default_rng(0))[0] if parameters is None else parameters
        return self.bind(rows)(Parameters(chosen)).value + self.origin

    def candidates(self, rng: np.random.Generator) -> Array:
        pieces = [self.own_candidates(rng), *(part.candidates(rng) for part in self.parts().values())]
        pieces = [piece if piece.shape[1] else np.zeros((1, 0)) for piece in pieces]
        counts = [len(piece) for piece in pieces]
        if prod(counts) <= max(_MOST_CANDIDATES, *counts):
            choices = np.array(list(product(*map(range, counts))))
        else:
            # Half vary one piece and leave the others at their most plausible; half vary them all.
            choices = rng.integers(counts, size=(_MOST_CANDIDATES, len(counts)))
            varied = [j for j, count in enumerate(counts) if count > 1]
            for i, row in enumerate(choices[: _MOST_CANDIDATES // 2]):
                row[:] = 0
                row[varied[i % len(varied)]] = i // len(varied) % counts[varied[i % len(varied)]]
        return np.hstack([piece[choice] for piece, choice in zip(pieces, choices.T)])

    def with_start(self, candidates: Array) -> Array:
        """The candidates, with the user's starts written over them."""
        candidates = candidates.copy()
        if (start := self.own_start()) is not None:
            candidates[:, self.spans[0]] = np.where(np.isnan(start), candidates[:, self.spans[0]], start)
        for part, span in zip(self.parts().values(), self.spans[1:]):
            candidates[:, span] = part.with_start(candidates[:, span])
        return candidates

    def own_results(self, learnt: Learnt) -> dict[str, Array]:
        """`name`, `estimate`, `lower` and `upper`, as transformations.csv has them."""
        own = learnt.parameters[self.spans[0]]
        names = _names(self.own_quantities(Parameters(own))) if len(own) else []
        results = dict(zip(("estimate", "lower", "upper"), learnt.results[: len(names)].T))
        return {"name": np.array(names, dtype=object)} | results

    def panels(self, learnt: Learnt) -> list[Panel]:
        """Its own, and then its parts'."""
        panels, rows = self.own_panels(learnt), self.rows_of_parts(learnt.rows)
        results = learnt.results[len(self.own_results(learnt)["name"]) :]
        for part, span in zip(self.parts().values(), self.spans[1:]):
            parameters = learnt.parameters[span]
            own = replace(learnt, parameters=parameters, covariance=learnt.covariance[span, span])
            for panel in part.panels(replace(own, rows=rows, results=results)):
                note = f"Of {part.label}, inside {self.label}. {panel.note}".strip()
                panels.append(replace(panel, name=f"inner-{panel.name}", note=note))
            results = results[len(_names(part.quantities(Parameters(parameters)))) :]
        return panels

    def quantities(self, parameters: Parameters) -> list[Quantity]:
        found = self.own_quantities(parameters[self.spans[0]]) if len(self.own_parameters()) else []
        for (prefix, part), span in zip(self.parts().items(), self.spans[1:]):
            for each in part.quantities(parameters[span]):
                found.append(replace(each, names=[f"{prefix}.{name}" if prefix else name for name in each.names]))
        return found


def _names(quantities: list[Quantity]) -> list[str]:
    return [name for each in quantities for name in each.names]
