"""Autoregressive errors as a model has them: their settings, their place in the problem, and what was fitted."""

from dataclasses import dataclass, field, replace

import numpy as np

from nestgam_cli.algebra.chain import Chain
from nestgam_cli.arrays import Array
from nestgam_cli.data.rows import TableRows
from nestgam_cli.data.times import usual_step
from nestgam_cli.engine.autoregression import SerialErrors
from nestgam_cli.engine.coefficients import Coefficients
from nestgam_cli.engine.latent_series import SeriesPenalty
from nestgam_cli.errors import InputError
from nestgam_cli.families import Family
from nestgam_cli.records import Record

NAME = "errors"
_PRIOR_SPREAD = 3.0  # of each parameter, which keeps a series too short to tell off the unit root
# Steps are on a grid if most are this near a whole number of usual ones, as months and days of 23 hours are.
_NEARLY_WHOLE, _MOST = 0.15, 0.9
_LONGEST_GAP = 200  # usual steps, after which a latent series begins afresh
_PAIRS_FOR_A_PARAMETER = 5


@dataclass(eq=False)
class ErrorHistory(Record, tag="model.error_history"):
    """The errors of rows with a response, in units of their standard deviation."""

    series: Array  # each one's label
    times: Array
    values: Array
    noise: Array  # the variance with which a latent error is seen through its response

    def take(self, chosen: Array) -> "ErrorHistory":
        return ErrorHistory(*(each[chosen] for each in vars(self).values()))

    def joined(self, later: "ErrorHistory") -> "ErrorHistory":
        return ErrorHistory(*(np.concatenate([getattr(self, name), getattr(later, name)]) for name in vars(self)))


@dataclass(eq=False)
class Errors(Record, tag="model.errors"):
    """A location family's errors are what its predictors leave. Any other's are latent in the first predictor."""

    order: int
    by: str | None
    delay: str | None
    is_latent: bool = False
    step: float = 1.0  # the usual one
    is_on_grid: bool = True
    parameters: Array = field(default_factory=lambda: np.zeros(0))  # as in `engine.autoregression`
    spread: float = 0.0  # of a latent series, on the scale of the link
    estimates_correlation: float = 1.0  # between the errors of estimation of one row's first predictor and the next's
    history: ErrorHistory | None = None

    def screen(self, rows: TableRows) -> None:
        rows.require(rows.source.time_expression)
        if self.by:
            rows.require(self.by, as_labels=True)

    def series_of(self, rows: TableRows) -> Array:
        if not self.by:
            return np.full(len(rows), "")
        codes, labels = rows.labels(self.by)
        return np.array([*labels, ""])[codes]

    def learn(self, rows: TableRows, family: Family) -> TableRows:
        """Returns the rows in order, by series and then by time."""
        self.is_latent = not family.location
        if family.categorical or (self.is_latent and self.order > 1):
            kind = "no autoregressive errors" if family.categorical else "a latent series of order 1 only; set `ar: 1`"
            raise InputError(
                f"The {family.name} family{'' if family.discrete else ', with these links,'} takes {kind}."
            )
        if self.is_latent and (rows.weights != 1).any():
            raise InputError(
                f"The {family.name} family takes `errors` or `weights`, but not both: its latent series would mistake "
                "the noise of a row that counts for more than one for signal. Remove `weights`. A row's size belongs "
                "in an `offset` or in `trials`, and `adapt` makes recent rows count for more."
            )
        if not self.is_latent and family.links[scale_predictor(family)].name != "log":
            raise InputError("Autoregressive errors need the log link for the scale.")
        if self.by and rows.reads_response(self.by):
            raise InputError(f"'{self.by}' holds the response, so it cannot tell the series apart.")
        rows = rows.take(np.lexsort((rows.source.times[rows.positions], self.series_of(rows))))
        series, steps = self.series_of(rows), np.diff(rows.source.times[rows.positions])
        follows = series[1:] == series[:-1]
        if (repeated := follows & (steps == 0)).any():
            remedy = "Keep one row for each time" + ", or name the column that tells the series apart in `by`" * (
                not self.by
            )
            raise InputError(
                f"A series has two rows at one time, as in {rows.places(np.r_[False, repeated])}. {remedy}."
            )
        if follows.sum() < _PAIRS_FOR_A_PARAMETER * self.order:
            raise InputError(f"Only {follows.sum()} training rows follow another of their series, which is too few.")
        self.step = usual_step(np.cumsum(np.r_[0, steps[follows][:100_000]]))
        counts = steps[follows] / self.step
        self.is_on_grid = bool(np.mean(np.abs(counts - np.maximum(counts.round(), 1)) < _NEARLY_WHOLE) > _MOST)
        if not self.is_on_grid and self.order > 1:
            raise InputError("The rows' times are not whole steps apart, so only `ar: 1` has a meaning.")
        if self.delay is not None and not rows.duration(self.delay) > 0:
            raise InputError("`delay` must be above zero, or a row's own response would predict it.")
        return rows

    def lags(self, elapsed: Array) -> Array:
        """Lengths of time above zero, in usual steps."""
        return np.maximum(np.round(elapsed / self.step), 1) if self.is_on_grid else elapsed / self.step

    def _steps(self, rows: TableRows) -> Array:
        """For rows in order, the steps since the one before; infinite at the start of a series."""
        series, steps = self.series_of(rows), self.lags(np.diff(rows.source.times[rows.positions], prepend=np.nan))
        return np.where(np.r_[False, series[1:] == series[:-1]], steps, np.inf)

    def serial(self, rows: TableRows, family: Family, coefficients: Coefficients) -> tuple[Coefficients, SerialErrors]:
        """The model's coefficients followed by the errors' own, and the errors as the engine takes them."""
        own = Coefficients.named([f"{NAME}.{j + 1}" for j in range(self.order)], spread=_PRIOR_SPREAD)
        joined, steps = Coefficients.join([coefficients, own]), self._steps(rows)
        if (pattern := coefficients.pattern) is not None:
            joined = replace(joined, pattern=replace(pattern, level=np.r_[pattern.level, [-1] * self.order]))
        series, instants = np.cumsum(np.isinf(steps)), np.cumsum(np.nan_to_num(steps, posinf=0))
        return joined, SerialErrors.of(slice(len(coefficients), len(joined)), scale_predictor(family), series, instants)

    def latent(self, rows: TableRows, coefficients: Coefficients) -> tuple[Coefficients, Array]:
        """The model's coefficients followed by the series at every step, and each row's among them."""
        steps = self._steps(rows)
        begins = steps > _LONGEST_GAP
        # Off a grid, a row takes the step that is nearest.
        nodes = np.round(np.cumsum(np.where(begins, 2, steps))).astype(int) - np.cumsum(begins) - 1
        continues = ~np.isin(np.arange(1, nodes[-1] + 1), nodes[begins])
        penalty = SeriesPenalty(NAME, slice(0, nodes[-1] + 1), continues=continues)
        own = Coefficients.named([NAME] * (nodes[-1] + 1), spread=np.inf, penalties=[penalty])
        pattern = Chain(np.repeat([-1, 0], [len(coefficients), len(own)]))
        return replace(Coefficients.join([coefficients, own]), pattern=pattern), len(coefficients) + nodes


def scale_predictor(family: Family) -> int:
    scales = (j for j, name in enumerate(family.parameters) if j and name in family.in_response_units)
    if (scale := next(scales, None)) is None or family.parameters[scale] not in family.dispersion:
        raise InputError(f"The {family.name} family has no scale, which autoregressive errors need.")
    return scale
