"""The entries of a linear combination inside a transformation: single covariates, and whole terms."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from nestgam_cli import jets
from nestgam_cli.arrays import Array, consecutive
from nestgam_cli.effects import Effect, Panel
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.errors import InputError
from nestgam_cli.graph import Parameters, apply, combine
from nestgam_cli.options import Lags, TermOptions, TransformationOptions
from nestgam_cli.records import Record
from nestgam_cli.rows import Rows
from nestgam_cli.transforms.base import Quantity, Transformation
from nestgam_cli.transforms.column import Column

Entry = str | Lags | TransformationOptions | TermOptions


class InnerTerm(Protocol):
    """What a transformation needs of an ordinary term."""

    @property
    def label(self) -> str: ...

    @property
    def coefficients(self) -> Coefficients: ...

    def reads_response(self, rows: Rows) -> bool: ...

    def screen(self, rows: Rows) -> None: ...

    def learn(self, rows: Rows) -> None: ...

    def design(self, rows: Rows) -> Callable[[slice], Array]: ...

    def covariates(self) -> list[Transformation]: ...

    def panels(self, effect: Effect, rows: Rows) -> list[Panel]: ...


def refuse_inner_terms(terms: Iterable[TermOptions]) -> None:
    for term in terms:
        if not term.has_coefficients or term.is_learnt:
            raise InputError(
                "A term inside a transformation must be an ordinary one, with coefficients and no learnt "
                "transformation. In an index, give a transformation as an entry of its own."
            )


@dataclass(eq=False)
class Entries(Record, tag="transformation.entries"):
    """One coefficient for each covariate, in order, and then each term's."""

    covariates: dict[str, Transformation]
    terms: dict[str, InnerTerm]

    @classmethod
    def declare(cls, given: Iterable[Entry] | Mapping[str, TermOptions], rows: Rows) -> "Entries":
        entries = cls({}, {})
        if isinstance(given, Mapping):
            entries.terms = {name: options.declare(rows) for name, options in given.items()}
            return entries
        for entry in given:
            if isinstance(entry, str | Lags):
                for name, expression in rows.expand(entry).items():
                    if name in entries.covariates:
                        raise InputError(f"'{name}' is listed twice.")
                    entries.covariates[name] = Column(expression, name)
            else:
                declared = entry.declare(rows)
                among: dict = entries.terms if isinstance(entry, TermOptions) else entries.covariates
                taken = sum(name.split(" #")[0] == declared.label for name in among)
                among[declared.label + (f" #{taken + 1}" if taken else "")] = declared
        return entries

    def _members(self) -> list[Transformation | InnerTerm]:
        return [*self.covariates.values(), *self.terms.values()]

    def source_table(self, rows: Rows) -> str | None:
        inner = [each for term in self.terms.values() for each in term.covariates()]
        tables = {each.source_table(rows) for each in (*self.covariates.values(), *inner)}
        return tables.pop() if len(tables) == 1 else None

    def reads_response(self, rows: Rows) -> bool:
        return any(member.reads_response(rows) for member in self._members())

    def screen(self, rows: Rows) -> None:
        for member in self._members():
            member.screen(rows)

    def learn(self, rows: Rows) -> None:
        for member in self._members():
            member.learn(rows)

    @property
    def term_spans(self) -> list[slice]:
        return consecutive([len(term.coefficients) for term in self.terms.values()], len(self.covariates))

    def matrix(self, rows: Rows) -> Array:
        """(coefficients, rows). A learnt covariate stands at the centre of its prior."""
        matrix = np.empty((max([len(self.covariates), *(span.stop for span in self.term_spans)]), len(rows)))
        for row, covariate in zip(matrix, self.covariates.values()):
            row[:] = covariate.values(rows)
        for term, span in zip(self.terms.values(), self.term_spans):
            matrix[span] = term.design(rows)(slice(0, len(rows)))
        return matrix

    def coefficients(self, scale: Array, spread: float) -> Coefficients:
        """For the matrix divided by `scale`, with a prior of this spread on all that no penalty covers."""
        plain = Coefficients.named(list(self.covariates))
        joined = Coefficients.join([plain, *(t.coefficients.prefixed(name) for name, t in self.terms.items())])
        precision = np.where(joined.is_penalised, 0.0, spread**-2)
        return replace(joined, precision=precision, scale=joined.scale / scale)

    def quantities(
        self, values: Parameters, scale: Array, covariance: Array, has_unit_variance: bool = False
    ) -> list[Quantity]:
        """A coefficient per unit of each covariate; for a smooth term, the spread of its contribution."""
        described = self.coefficients(scale, 1.0)
        largest = largest_weights(covariance) if has_unit_variance else np.full(len(scale), np.inf)
        found = []
        spans = [slice(0, len(self.covariates)), *self.term_spans]
        for name, span in zip(["", *self.terms], spans):
            own = values[span]
            if described.is_penalised[span].any():
                variance = combine(own * combine(own, covariance[span, span]), np.ones((len(own), 1)))
                log_spread = apply(lambda v: jets.log(v + 1e-30) / 2, variance)
                most = _largest_spread(covariance, span) if has_unit_variance else np.inf
                most = max(most, np.exp(log_spread.value[0]))
                found.append(Quantity([f"{name}.spread"], log_spread, partial(_exp_up_to, most)))
            elif len(own):
                units = described.scale[span]
                found.append(Quantity(described.names[span], own * units, largest=largest[span] * units))
        return found


def largest_weights(covariance: Array) -> Array:
    """The greatest size of each weight in a sum of unit variance."""
    return np.sqrt(np.diag(_precision(covariance)))


def _largest_spread(covariance: Array, span: slice) -> float:
    """The greatest standard deviation of some entries' part in a sum of unit variance."""
    return float(np.sqrt(np.linalg.eigvals(covariance[span, span] @ _precision(covariance)[span, span]).real.max()))


def _precision(covariance: Array) -> Array:
    """Collinear entries can have any weights, so for them it is huge."""
    return np.linalg.inv(covariance + 1e-12 * np.diag(np.diag(covariance) + 1e-12))


def _exp_up_to(most: float, logs: Array) -> Array:
    return np.minimum(np.exp(logs), most)
