"""One model's part in a set of paths: the predictors of its rows on each path, and a draw of their responses."""

import numpy as np

from nestgam_cli.adapt.correction import features_of, observations
from nestgam_cli.adapt.surprise import at_scores
from nestgam_cli.algebra import Jacobian
from nestgam_cli.algebra.functionals import Functionals
from nestgam_cli.arrays import Array
from nestgam_cli.data.row_keys import label_hashes
from nestgam_cli.data.rows import TableRows
from nestgam_cli.engine.nested import NestedBlock
from nestgam_cli.errors import InputError
from nestgam_cli.families import Given
from nestgam_cli.forecasting.carried import CarriedErrors, CarriedWeights
from nestgam_cli.forecasting.dependence import Normals
from nestgam_cli.forecasting.path_rows import PathRows, Simulated, on_paths
from nestgam_cli.inference.predictive import LARGEST_LINK_SD
from nestgam_cli.inference.serial import forecast_predictors, known_errors
from nestgam_cli.model.model import Model, PlacedTerm
from nestgam_cli.model.predict import predictors_at
from nestgam_cli.model.response import Response
from nestgam_cli.terms import Term


class Stepper:
    """`rows` are complete and in order of time. `known` are the file's rows up to the origin."""

    def __init__(
        self,
        model: Model,
        rows: TableRows,
        given: Given,
        known: TableRows,
        simulated: Simulated,
        normals: Normals,
        rng: np.random.Generator | None,
    ) -> None:
        """With `rng`, each path has coefficients of its own from the posterior."""
        self.model, self.rows, self._trials, self._simulated, self._normals = (
            model,
            rows,
            given.trials,
            simulated,
            normals,
        )
        self._dependent = [
            (j, each, on_paths(each.term, rows, simulated))
            for j, placed in enumerate(model.layout)
            for each in placed.terms
            if np.isfinite(simulated.reads.delays[each.key])
        ]
        jacobians: list[tuple[slice, list[Jacobian]]] = []
        covariance = model.uncertainty(corrected=True) if rng else None
        self._plain = plain = predictors_at(model, rows, covariance, True, observe=lambda *own: jacobians.append(own))
        self._coefficients = self._posterior_draws(rng) if rng else None
        self._departures = self._unseen_draws()
        self._estimation = self._moves(jacobians) if rng else None
        self._errors = self._weights = None
        with rows.dataset.notes.muted():
            earlier = predictors_at(model, known, by_term=True) if model.has_state else plain
            if model.errors:
                history = known_errors(model, known, earlier.eta)
                self._errors = CarriedErrors(model, rows, history.take(history.times <= simulated.origin), normals)
            if model.adaptation:
                asked = observations(model, rows, plain, Response(np.full(len(rows), np.nan), given))
                seen = observations(model, known, forecast_predictors(model, known, earlier))
                self._weights = CarriedWeights(model, asked, seen, simulated.origin)

    def _posterior_draws(self, rng: np.random.Generator) -> Array:
        from scipy.sparse import eye_array

        functions = Functionals(eye_array(self.model.size, format="csr"), self.model.uncertainty(corrected=True))
        return np.hstack(list(functions.draws(self._simulated.count, rng)))

    def _moves(self, jacobians: list[tuple[slice, list[Jacobian]]]) -> Array:
        """How each path's coefficients move the terms that read no response, as (predictors, rows, paths)."""
        assert self._coefficients is not None
        draws, family = self._coefficients.copy(), self.model.family
        for _, each, _ in self._dependent:
            draws[each.columns] = 0
        moves = np.zeros((*self._plain.eta.shape, self._simulated.count))
        for block, own in jacobians:
            moves[:, block] = [jacobian.along(draws).T for jacobian in own]
        for j, link in enumerate(family.links):
            if link.unit_free or family.categorical:
                variance = np.abs(self._plain.covariance[j, j] - self._plain.unseen[j])
                moves[j] /= np.maximum(np.sqrt(variance) / LARGEST_LINK_SD, 1)[:, None]
        return moves

    def _unseen_draws(self) -> list[tuple[int, Array, Array, Array]]:
        """The rows of a level that was not fitted share one effect on each path."""
        found, model, rows = [], self.model, self.rows
        for j, placed in enumerate(model.layout):
            for each in placed.terms:
                if (spread := each.term.unseen_spread(rows)) is not None and (factor := each.term.grouping()):
                    labels = [rows.source.value(name, "text").take(rows.positions) for name in factor.columns]
                    levels, codes = np.unique(label_hashes(labels, len(rows)), return_inverse=True)
                    size = each.predictor.unit * spread / np.exp(model.log_lambdas[model.penalties_of(each)][0] / 2)
                    found.append((j, size, codes, self._normals(len(levels))))
        return found

    def _term(self, each: PlacedTerm, own: Term, rows: PathRows) -> tuple[Array, Array | float]:
        """Its values as (rows, paths), and how each path's coefficients move them."""
        zeta, every = self.model.coefficients, slice(0, len(rows))
        is_free, shape = ~self.model.is_aliased[each.linear], (len(rows.rows), self._simulated.count)
        values, parts = own.values(rows, zeta[each.linear] * is_free), []
        if self._coefficients is not None:
            parts.append(own.design(rows)(every) * is_free[:, None])
        if own.curve:
            curve = NestedBlock(*own.curve.for_predicting(rows, zeta[each.inner]), zeta[each.outer], every)
            values = values + curve.curve()
            parts += [] if self._coefficients is None else _nested_jacobian(curve, each)
        values = each.predictor.unit * values + (0 if (offset := own.offset(rows)) is None else offset)
        if self._coefficients is None:
            return values.reshape(shape), 0.0
        jacobian = np.vstack(parts).reshape(-1, *shape)
        return values.reshape(shape), each.predictor.unit * np.einsum(
            "crp,cp->rp", jacobian, self._coefficients[each.columns]
        )

    def step(self, block: Array, scores: Array) -> tuple[Array, Array, Array]:
        """For rows that read no response of each other's through a term, given their normal scores as (rows, paths).

        Returns their responses before any censoring, the predictors that those were drawn at, and the ones that are
        shown as parameters.
        """
        model, plain, count = self.model, self._plain, self._simulated.count
        eta, terms = np.repeat(plain.eta[:, block, None], count, axis=2), {}
        moves = np.zeros_like(eta) if self._estimation is None else self._estimation[:, block]
        with self.rows.dataset.notes.muted():  # some path always strays from the training range
            rows = PathRows(self._simulated, self.rows.positions[block])
            for j, each, term in self._dependent:
                terms[each.key], moved = self._term(each, term, rows)
                eta[j] += terms[each.key] - plain.terms[each.key][block, None]
                moves[j] += moved
        for j, size, codes, draws in self._departures:
            moves[j] += size[block, None] * draws[codes[block]]
        eta += moves
        trials = np.ones_like(scores) * (1 if self._trials is None else self._trials[block, None])
        if not model.has_state:
            values = self._drawn(eta.reshape(len(eta), -1), trials.ravel(), scores.ravel())
            return values.reshape(scores.shape), eta, eta
        values, given, shown = np.empty_like(scores), eta.copy(), eta.copy()
        for at, row in enumerate(block):
            if self._errors:
                given[:, at] = self._errors.given(row, eta[:, at], moves[0, at])
            before = given[:, at].copy()
            if self._weights and (adaptation := model.adaptation):
                own = {k: terms[k][at] if k in terms else np.full(count, plain.terms[k][row]) for k in adaptation.terms}
                features = features_of(adaptation, own, count)
                correction, noise = self._weights.correction(row, before, trials[at], features), self._normals(1)[0]
                given[:, at], shown[:, at] = (
                    correction.moved(model.family, adaptation, x) for x in (before, eta[:, at])
                )
                given[0, at] += np.sqrt(correction.mixing) * noise - correction.kept_mean(model.family)
                shown[0, at] += np.sqrt(correction.variance) * noise
            values[at] = self._drawn(given[:, at], trials[at], scores[at])
            if self._errors:
                self._errors.see(row, eta[:, at], values[at])
            if self._weights:
                self._weights.see(row, before, trials[at], features, values[at])
        return values, given, shown

    def _drawn(self, eta: Array, trials: Array, scores: Array) -> Array:
        if np.isfinite(eta).all() and np.isfinite(values := at_scores(self.model.family, eta, trials, scores)).all():
            return values
        raise InputError(
            "Some paths leave the range in which the family can be computed. Check the covariates for extreme values; "
            "if the model feeds its response back, forecast fewer steps, or take the lag on the scale of the link."
        )


def _nested_jacobian(curve: NestedBlock, each: PlacedTerm) -> list[Array]:
    """The Jacobian of a nested part. A smooth on paths has none in its own parameters, which are then held."""
    parts = curve.jacobian_parts()
    missing = each.outer.stop - each.inner.start - sum(map(len, parts))
    return [np.zeros((missing, parts[-1].shape[1])), *parts]
