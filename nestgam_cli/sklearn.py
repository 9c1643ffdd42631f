"""nestgam as a scikit-learn regressor. It needs the extra `nestgam[sklearn]`."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from nestgam_cli.api import SpecSource, fit
from nestgam_cli.arrays import Array
from nestgam_cli.data.expressions import quote
from nestgam_cli.errors import InputError
from nestgam_cli.inference.original import response_scale
from nestgam_cli.model.response import level_values
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.tables.levels import level

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import (
        _check_sample_weight,
        check_array,
        check_consistent_length,
        check_is_fitted,
        column_or_1d,
        validate_data,
    )
except ImportError as error:
    raise ImportError(
        'NestGAM needs scikit-learn 1.6 or later. In a checkout of nestgam, run: pip install ".[sklearn]"'
    ) from error

_RESPONSE, _WEIGHTS = "_y", "_sample_weight"
_FEWEST_FOR_A_SMOOTH = 10  # distinct values: the size of the default basis


class NestGAM(RegressorMixin, BaseEstimator):
    """A spec as an estimator, for `Pipeline`, `cross_val_score` and `GridSearchCV`.

    `y` is the column under the spec's `response`. So for `log(price)` it holds prices, and so do the predictions.
    The spec's `data.path` and `split` are not used. An array's columns are called `x0`, `x1` and so on.

    Args:
        spec: A YAML file's path or a mapping, which needs no `response`. By default, a Gaussian model with a smooth
            of each numeric column (a line, if it has few values) and a factor of each other one.
        overrides: Changes to the spec, such as `["predictors.mu.temp.k=20"]`; the thing to search over.

    Attributes:
        run_: The fitted run, for its summary, figures and quantiles.

    >>> model = NestGAM({"predictors": {"mu": {"temp": {"smooth": "temp_city"}}}})
    >>> model.fit(days[["temp_city"]], days["load"]).predict(days[["temp_city"]].head(2)).shape
    (2,)
    """

    def __init__(self, spec: SpecSource | None = None, overrides: Sequence[str] = ()) -> None:
        self.spec, self.overrides = spec, overrides

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """`sample_weight` takes the place of the spec's `weights`. A row that lacks a covariate is dropped."""
        if y is None:
            raise ValueError("NestGAM requires y to be passed, but the target y is None.")
        frame = self._frame(X, reset=True)
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
        check_consistent_length(frame, y)
        weights = np.ones(len(y)) if sample_weight is None else _check_sample_weight(sample_weight, y)
        if not weights.any():
            raise ValueError("Every sample weight is zero.")
        source = _default_spec(frame[weights > 0]) if self.spec is None else self.spec
        if isinstance(source, Mapping) and "extends" not in source:
            source = {"response": _RESPONSE, **source}
        spec = read_spec(source, [self.overrides] if isinstance(self.overrides, str) else self.overrides)
        _, column = response_scale(spec.response, spec.data.derive, list(frame))
        if column is None:
            raise InputError(f"y is one column, and the response '{spec.response}' is made of several. Write just one.")
        changes: dict[str, Any] = {"split": None}
        if sample_weight is not None:
            frame, changes["weights"] = frame.assign(**{_WEIGHTS: weights}), _WEIGHTS
        self.run_ = fit(spec.model_copy(update=changes), frame.assign(**{column: y}))  # type: ignore[call-overload]
        family = self.run_.model.family
        if family.categorical and not (
            family.ordered and list(map(level, level_values(family.levels))) == [*family.levels]
        ):
            del self.run_
            raise InputError(
                "NestGAM is a regressor, and categories have no mean unless they are ordinal and rise as numbers. "
                "Use `nestgam_cli.fit`."
            )
        return self

    def predict(self, X: Any) -> Array:
        """The predictive mean of y, or its median where the tail is too heavy for a mean; NaN if there is neither."""
        check_is_fitted(self)
        found = self.run_.predict(self._frame(X, reset=False), original=True)
        return np.where(np.isinf(found["mean"]), found.get("median", np.nan), found["mean"])

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """A frame keeps its text and its times."""
        if not isinstance(X, pd.DataFrame) and hasattr(X, "to_pandas"):
            X = X.to_pandas()
        if isinstance(X, pd.DataFrame) and all(isinstance(name, str) for name in X.columns):
            validate_data(self, X, reset=reset, skip_check_array=True)
            frame = X.reset_index(drop=True)
        else:
            frame = pd.DataFrame(validate_data(self, X, reset=reset, dtype=float, ensure_min_samples=1 + reset))
        names = getattr(self, "feature_names_in_", [f"x{j}" for j in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)


def _default_spec(frame: pd.DataFrame) -> dict[str, Any]:
    def kind(column: pd.Series) -> str:
        if column.dtype.kind not in "biufM":
            return "factor"
        return "smooth" if column.nunique() >= _FEWEST_FOR_A_SMOOTH else "linear"

    used = [(j, name) for j, name in enumerate(frame) if frame[name].nunique() > 1]
    terms = {name if name.isidentifier() and name != "intercept" else f"column_{j}": name for j, name in used}
    return {"predictors": {"mu": {term: {kind(frame[name]): quote(name)} for term, name in terms.items()}}}
