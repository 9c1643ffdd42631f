"""For authors of plug-ins: a transformation's checks, run on a frame in one call."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.model.prepare import prepare
from nestgam_cli.records import decode, encode
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.transforms import check_transformation

_RESPONSE = "unused_response"


def check_transformation_on(
    transformation: Mapping[str, Any], frame: pd.DataFrame, *, time: str | None = None, tolerance: float = 1e-6
) -> None:
    """Raise AssertionError unless a transformation has the right derivatives and survives being stored.

    Args:
        transformation: Its options, as a spec gives them.
        frame: The rows to learn it from and check it on.
        time: The column that orders the rows, as `data.time`.
        tolerance: The error allowed against finite differences, near its first three starts.

    >>> frame = pd.DataFrame({"t": range(60), "x": np.sin(range(60))})
    >>> check_transformation_on({"exp_smooth": "x"}, frame, time="t")
    """
    rng = np.random.default_rng(0)
    spec = read_spec(
        {
            "data": {"time": time} if time else {},
            "response": _RESPONSE,
            "family": "gaussian",
            "predictors": {"mu": {"checked": {"linear": dict(transformation)}}},
        }
    )
    prepared = prepare(spec, *open_tables(spec, frame.assign(**{_RESPONSE: rng.normal(size=len(frame))})))
    curve, rows = prepared.model.predictors[0].terms["checked"].curve, prepared.train
    if curve is None or not len(curve.transformation.parameters):
        raise InputError("The transformation has no parameters to estimate, so it has no derivatives to check.")
    learnt = curve.transformation

    arrays: dict[str, Array] = {}
    try:
        reloaded = decode(json.loads(json.dumps(encode(learnt, arrays))), arrays)
    except TypeError as error:
        raise AssertionError(f"A run cannot store the transformation's fields: {error}.") from error

    for start in learnt.candidates(rng)[:3]:
        at = start + rng.normal(0, 0.1, len(start))
        check_transformation(learnt.bind(rows), at, tolerance)
        lost = "The values change when the transformation is stored and reloaded. Keep all that it learns in fields."
        try:
            values = reloaded.values(rows, at)
        except AttributeError as error:
            raise AssertionError(lost) from error
        if not np.allclose(values, learnt.values(rows, at), rtol=1e-12, atol=0):
            raise AssertionError(lost)
