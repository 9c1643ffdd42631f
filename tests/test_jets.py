from itertools import combinations_with_replacement

import mpmath as mp
import numpy as np
import pytest

from nestgam_cli import jets

EXACT = {
    "exp": (mp.exp, [-30, 0.3, 30]),
    "expm1": (mp.expm1, [-40, 1e-12, 2]),
    "exp_excess": (lambda x: mp.expm1(x) - x, [-40, 1e-3, 2]),
    "log": (mp.log, [1e-9, 0.7, 1e9]),
    "log1p": (mp.log1p, [-0.9, 1e-12, 1e9]),
    "sqrt": (mp.sqrt, [1e-9, 3]),
    "sinh": (mp.sinh, [-20, 0.4]),
    "cosh": (mp.cosh, [-20, 0.4]),
    "tanh": (mp.tanh, [-30, 0.4, 3]),
    "asinh": (mp.asinh, [-1e9, 0.4, 3]),
    "expit": (lambda x: 1 / (1 + mp.exp(-x)), [-40, 0.4, 40]),
    "log_expit": (lambda x: -mp.log1p(mp.exp(-x)), [-60, 0.4, 60]),
    "ndtr": (mp.ncdf, [-9, 0.4, 9]),
    "log_ndtr": (lambda x: mp.log(mp.ncdf(x)), [-12, 0.4, 9]),
    "gammaln": (mp.loggamma, [1e-5, 0.4, 1e7]),
    "log1p_ratio": (lambda x: mp.log1p(x) / x, [-0.99, -0.051, -0.049, 1e-14, 0.049, 0.051, 1e12]),
    "stirling_error": (
        lambda x: mp.loggamma(x) - (x - 0.5) * mp.log(x) + x - mp.log(2 * mp.pi) / 2,
        [1e-12, 0.4, 11.9, 12.1, 1e12],
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_functions_match_high_precision(name):
    exact, points = EXACT[name]
    function, x = getattr(jets, name), np.array(points, dtype=float)
    with mp.workdps(80):
        expected = np.array([[float(d) for d in mp.diffs(exact, mp.mpf(point), 3)] for point in points]).T
    np.testing.assert_allclose(function(x), expected[0], rtol=1e-10)
    for order in range(4):
        jet = function(jets.variables([x], order)[0])
        assert len(jet.terms) == order
        np.testing.assert_allclose([jet.value, *jet.terms.values()], expected[: order + 1], rtol=1e-9)


def mixed(m, x, y, z):
    return (2 - x * y) ** 3 / (1 + m.exp(z * x)) - 3 / m.sqrt(y + z**2) + m.log(x / 2 + 2**y) * -z - x


def test_mixed_partials_match_high_precision():
    point = [0.7, 1.3, -0.4]
    jet = mixed(jets, *jets.variables([np.array([v]) for v in point], 3))
    for order in (1, 2, 3):
        for key in combinations_with_replacement(range(3), order):
            expected = mp.diff(lambda *v: mixed(mp, *v), point, [key.count(j) for j in range(3)])
            assert jet.terms[key] == pytest.approx(float(expected), rel=1e-11)


def test_compose_is_the_chain_rule():
    x, y = jets.variables([np.array([0.3, 0.8]), np.array([1.1])], 3)
    arguments = [x * y, jets.exp(x), y - x]
    composed = jets.compose(mixed(jets, *jets.variables([u.value for u in arguments], 3)), arguments)
    direct = mixed(jets, *arguments)
    assert composed.terms.keys() == direct.terms.keys()
    for key, term in direct.terms.items():
        np.testing.assert_allclose(composed.terms[key], term, rtol=1e-11)


def test_zeros_are_absent_and_shared_entries_stay_small():
    x, y = jets.variables([np.arange(5.0), np.array([0.5])], 3)
    jet = (np.ones(5) - x) ** 2 * jets.exp(y)
    assert (0, 0, 0) not in jet.terms
    assert jet.terms[0, 0].shape == jet.terms[0, 0, 1].shape == (1,)


def test_chain_draws_only_what_it_needs():
    def derivatives():
        yield from (np.array([4.0]), np.array([3.0]))
        raise AssertionError

    assert jets.chain(2 * jets.variables([np.ones(1)], 1)[0], derivatives()).terms == {(0,): 6}


def test_where_ignores_the_other_branch():
    (x,) = jets.variables([np.array([-1.0, 4.0])], 2)
    with np.errstate(invalid="ignore"):
        jet = jets.where(x.value > 0, jets.sqrt(x), 3 * x)
    np.testing.assert_array_equal([jet.value, *jet.terms.values()], [[-3, 2], [3, 0.25], [0, -1 / 32]])


def test_a_fourth_order_is_refused():
    with pytest.raises(ValueError, match="0 to 3"):
        jets.variables([np.ones(1)], 4)
