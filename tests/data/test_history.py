import numpy as np
import pandas as pd
import pytest

from nestgam_cli.data.history import StoredColumn


@pytest.mark.parametrize(("top", "unit", "size"), [(2048, 1, 2), (10**6, 1, 4), (100, 0.1, 8), (100, 1e300, 8)])
def test_numbers_are_stored_narrowly_and_exactly(top, unit, size):
    values = np.r_[np.random.default_rng(0).integers(-top, top, 200) * unit, np.nan, np.inf]
    series = pd.Series(values)
    stored = StoredColumn.of("x", "number", series)
    assert stored.values.itemsize == size
    pd.testing.assert_series_equal(stored.series(), series, check_exact=True)
    pd.testing.assert_series_equal(stored.recognised(series * (1 + 1e-15)), series, check_exact=True)
