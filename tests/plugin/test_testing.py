"""`check_transformation_on` passes a sound transformation, and catches the faults that it promises to."""

import numpy as np
import pandas as pd
import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.graph import Pointwise
from nestgam_cli.testing import check_transformation_on
from nestgam_cli.transforms.exp_smooth import ExpSmooth

FRAME = pd.DataFrame({"t": np.arange(60), "x": np.random.default_rng(0).normal(size=60)})


def check():
    check_transformation_on({"exp_smooth": "x"}, FRAME, time="t")


def test_a_sound_transformation_passes():
    check()


def test_a_wrong_derivative_is_named(monkeypatch):
    bind = ExpSmooth.bind

    def squared_without_curvature(self, rows):
        smooth = bind(self, rows)
        return lambda parameters: Pointwise(lambda x, _: {(): x[0] ** 2, (0,): 2 * x[0]}, [smooth(parameters)])

    monkeypatch.setattr(ExpSmooth, "bind", squared_without_curvature)
    with pytest.raises(AssertionError, match="Hessians"):
        check()


def test_a_constant_kept_outside_the_fields_is_caught(monkeypatch):
    learn = ExpSmooth.learn
    monkeypatch.setattr(ExpSmooth, "learn", lambda self, rows: (learn(self, rows), setattr(self, "hidden", 3.0)))
    monkeypatch.setattr(ExpSmooth, "origin", property(lambda self: getattr(self, "hidden", 0.0)))
    with pytest.raises(AssertionError, match="stored and reloaded"):
        check()


def test_a_fixed_transformation_is_refused():
    with pytest.raises(InputError, match="no parameters"):
        check_transformation_on({"exp_smooth": "x", "fixed": 0.5}, FRAME, time="t")
