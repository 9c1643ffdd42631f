"""From the filters' reading of some rows to their corrected predictors."""

from dataclasses import dataclass, replace

import numpy as np

from nestgam_cli.adapt.filter import Reading, latest_usable, run_filters
from nestgam_cli.adapt.surprise import information
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.families import Family
from nestgam_cli.model.adaptation import Adaptation, FilterState, Observations
from nestgam_cli.model.model import Model
from nestgam_cli.model.predict import Predictors, predictors_at
from nestgam_cli.model.response import Response, answered, read_response

# Without a dispersion, a wider spread is a variance on the link. A row with less information than this, such as a
# count of a few or a yes or no, would need so much that it moved the mean, and so takes little of it.
_AMPLE_INFORMATION = 4.0


@dataclass(frozen=True)
class Correction:
    """Arrays with an entry for each row."""

    shift: Array  # of the first predictor
    variance: Array  # of that shift
    widening: Array  # the factor on the distribution's width, through its dispersion
    mixing: Array  # or, for a family with none, the variance that the first predictor gains

    @classmethod
    def of(
        cls,
        family: Family,
        adaptation: Adaptation,
        eta: Array,
        trials: Array,
        shift: Array,
        variance: Array,
        factor: Array,
    ) -> "Correction":
        """`factor` is how much larger than nominal the errors are expected to be."""
        own = information(family, adaptation, np.vstack([eta[0] + shift, eta[1:]]), trials)
        if adaptation.spread_predictor is not None:
            return cls(shift, variance, factor * np.sqrt(1 + own * variance), np.zeros(len(shift)))
        excess = np.maximum(factor**2 - 1, 0) * (own / (own**2 + _AMPLE_INFORMATION**2) + variance)
        return cls(shift, variance, np.ones(len(shift)), variance + excess)

    def moved(self, family: Family, adaptation: Adaptation, eta: Array) -> Array:
        eta = eta.copy()
        eta[0] += self.shift
        if (j := adaptation.spread_predictor) is not None:
            link, change = family.links[j], np.log(self.widening) / adaptation.elasticity
            eta[j] = eta[j] + change if link.unit_free else link.forward(link.inverse(eta[j]) * np.exp(change))
        return eta

    def forecast(self, family: Family, adaptation: Adaptation, given: Predictors) -> Predictors:
        """The predictors that the mean, quantiles and scores come from."""
        eta, unseen, covariance = (
            self.moved(family, adaptation, given.eta),
            given.unseen.copy(),
            given.covariance.copy(),
        )
        eta[0] -= self.kept_mean(family)
        unseen[0] += self.mixing
        if covariance.size:
            covariance[0, 0] += self.mixing
        return replace(given, eta=eta, unseen=unseen, covariance=covariance)

    def kept_mean(self, family: Family) -> Array:
        """What a variance on a log link adds to the log of the mean, which the filter has already followed."""
        return self.mixing / 2 * (family.links[0].name == "log")

    def parameters(self, model: Model, plain: Predictors) -> Predictors:
        """The predictors that are shown as the parameters, with the correction as one more term."""
        assert model.adaptation is not None
        eta, covariance = self.moved(model.family, model.adaptation, plain.eta), plain.covariance.copy()
        if covariance.size:
            covariance[0, 0] += self.variance
        terms, variances = dict(plain.terms), dict(plain.term_variances)
        moved = [0] if model.adaptation.spread_predictor is None else [0, model.adaptation.spread_predictor]
        for j in moved if terms else ():
            key = f"{model.predictors[j].name}.(adapt)"
            terms[key], variances[key] = eta[j] - plain.eta[j], self.variance * (j == 0)
        return replace(plain, eta=eta, covariance=covariance, terms=terms, term_variances=variances)


def features_of(adaptation: Adaptation, terms: dict[str, Array], count: int) -> Array:
    values = np.array([terms[key] for key in adaptation.terms]).reshape(len(adaptation.terms), count).T
    return np.column_stack([np.ones(count), (values - adaptation.centres) / adaptation.spreads])


def observations(model: Model, rows: TableRows, given: Predictors, response: Response | None = None) -> Observations:
    """The rows, with the response of each that has one. `given` are their predictors given any earlier errors."""
    adaptation, source, count = model.adaptation, rows.source, len(rows)
    assert adaptation is not None
    with rows.dataset.notes.muted():
        terms = given.terms or predictors_at(model, rows, by_term=True).terms
    values, trials, sides = np.full(count, np.nan), np.ones(count), np.zeros(count, dtype=np.int8)
    has_response = answered(model, rows) if response is None else np.ones(count, dtype=bool)
    if response is None and model.trials and all(map(source.is_readable, source.inputs(model.trials))):
        trials[:] = rows.numbers(model.trials)
    if has_response.any():
        response = response or read_response(model, rows.take(has_response))
        values[has_response] = response.values
        trials[has_response] = 1 if response.trials is None else response.trials
        if bounds := response.given.bounds:
            sides[has_response] = 1 * (response.values >= bounds[1]) - (response.values <= bounds[0])
    known = adaptation.filters_of(rows), adaptation.series_of(rows), source.times[rows.positions]
    features = features_of(adaptation, terms, count)
    return Observations(*known, features, given.eta.T, given.unseen[0], trials, values, sides)


def with_responses(rows: Observations) -> Observations:
    return rows.take(
        np.isfinite(rows.values) & np.isfinite(rows.eta).all(axis=1) & np.isfinite(rows.features).all(axis=1)
    )


def _known(model: Model, own: Observations, until: float) -> tuple[Observations, FilterState | None]:
    """Everything seen up to a time, and the checkpoint if it still holds."""
    adaptation = model.adaptation
    assert adaptation is not None and adaptation.seen is not None
    seen, checkpoint = adaptation.seen.joined(own := with_responses(own)), adaptation.checkpoint
    # Once rows have been let go, the checkpoint is all that is left of them.
    is_replaced = checkpoint is not None and (own.times <= checkpoint.until).any()
    if is_replaced and not (model.updates and model.updates.corrections_from > model.updates.fit_end):
        checkpoint = None
    return seen.take(seen.times <= until), checkpoint if checkpoint and checkpoint.until <= until else None


def state_at(model: Model, own: Observations, until: float) -> FilterState:
    assert model.adaptation is not None
    seen, start = _known(model, own, until)
    return run_filters(
        model.family, model.adaptation, start, seen.take(seen.times > start.until) if start else seen
    ).state


def reading_of(model: Model, asked: Observations, own: Observations, until: float = np.inf) -> Reading:
    """Given what the run has seen and the responses of `own`, but nothing after `until`."""
    adaptation = model.adaptation
    assert adaptation is not None
    (seen, checkpoint), latest = _known(model, own, until), latest_usable(adaptation, asked.times)
    is_late = latest >= (checkpoint.until if checkpoint else np.inf)
    reading = Reading.empty(len(asked), 1)
    for chosen, start in ((is_late, checkpoint), (~is_late, None)):
        if chosen.any():
            is_needed = (seen.times > (start.until if start else -np.inf)) & (seen.times <= asked.times[chosen].max())
            found = run_filters(model.family, adaptation, start, seen.take(is_needed), asked.take(chosen)).reading
            for name, values in vars(reading).items():
                values[chosen] = getattr(found, name)
    return reading


def correction_from(family: Family, adaptation: Adaptation, asked: Observations, reading: Reading) -> Correction:
    factor = adaptation.calibration * reading.volatility(adaptation.usual_miss)[:, 0]
    return Correction.of(
        family, adaptation, asked.eta.T, asked.trials, reading.shift[:, 0], reading.variance[:, 0], factor
    )


def correction_of(model: Model, rows: TableRows, given: Predictors) -> Correction:
    assert model.adaptation is not None
    asked = observations(model, rows, given)
    return correction_from(model.family, model.adaptation, asked, reading_of(model, asked, asked))
