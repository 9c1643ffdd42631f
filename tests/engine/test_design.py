"""A design that has let go of its source still serves any block of rows."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from nestgam_cli.algebra import Jacobian
from nestgam_cli.engine.problem import Design


@pytest.mark.parametrize("rows", [slice(0, 30), slice(3, 9), slice(8, 25), slice(20, 30)])
def test_other_blocks_come_from_those_kept(rows):
    dense, sparse = np.arange(60.0).reshape(2, 30), np.eye(30)[:, :5]
    design = Design(lambda at: Jacobian(slice(0, 2), [dense[:, at]], csr_array(sparse[at])), 2)
    design.fill([slice(0, 10), slice(8, 20), slice(18, 30)])  # they overlap, as those of `errors` do
    np.testing.assert_array_equal(design.block(rows).dense, dense[:, rows])
    np.testing.assert_array_equal(design.block(rows).sparse.toarray(), sparse[rows])
