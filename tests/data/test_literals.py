"""What "yes" stands for in an expression is settled in training, whatever labels a later file holds."""

import numpy as np
import pandas as pd
import pytest

import nestgam_cli


@pytest.mark.parametrize("trained", [["Y", "N"], ["Y", "N", "M"]])
@pytest.mark.parametrize("term", ['x + (flag == "yes")', 'x + ("yes" == other or flag in ["yes", "Z"])'])
def test_a_comparison_does_not_depend_on_the_other_rows(tmp_path, trained, term):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=60), "flag": rng.choice(trained, 60), "other": "no"})
    frame["y"] = frame.x + rng.normal(size=60)
    nestgam_cli.fit({"response": "y", "predictors": {"mu": {"a": {"linear": term}}}}, frame, out=tmp_path / "run")
    run, new = nestgam_cli.load(tmp_path / "run"), pd.DataFrame({"x": 0.0, "flag": ["Y", "N", "M"], "other": "no"})
    together = run.predict(new)["mu"]
    np.testing.assert_allclose(together, [run.predict(new.iloc[[row]])["mu"].item() for row in range(3)], rtol=1e-12)
    assert np.isclose(together[0], together[1]) == ("M" in trained)
