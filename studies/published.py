"""The figures that ours are set beside: the paper's two tables, and the R packages on our own tables."""

from typing import NamedTuple


class Figures(NamedTuple):
    log_score: float
    crps: float
    rmse: float
    mae: float
    aic: float
    seconds: float


MINUTE = 60

PAPER_NETDEMAND = {
    "m1": Figures(2672, 134_893, 726, 563, 21_694, 0.5 * MINUTE),
    "m2": Figures(2660, 128_597, 693, 538, 21_567, 0.7 * MINUTE),
    "m3": Figures(2648, 122_555, 658, 511, 21_504, 0.8 * MINUTE),
    "m4": Figures(2623, 112_791, 617, 472, 21_304, 1160 * MINUTE),
    "nested": Figures(2621, 111_634, 614, 463, 21_299, 10 * MINUTE),
}

PAPER_HOUSES = {
    "standard_400": Figures(3899, 1949, 0.437, 0.304, 23_029, 40 * MINUTE),
    "standard_1000": Figures(3807, 1925, 0.433, 0.301, 22_105, 194 * MINUTE),
    "standard_1600": Figures(3777, 1915, 0.432, 0.299, 21_779, 444 * MINUTE),
    "standard_2000": Figures(3771, 1915, 0.431, 0.299, 21_715, 1533 * MINUTE),
    "nested": Figures(3690, 1895, 0.427, 0.297, 21_653, 84 * MINUTE),
}

# mgcv 1.8-41, on the tables that `make netdemand` prepares.
MGCV_NETDEMAND = {
    "m1": {"crps": 133_550, "rmse": 717.7},
    "m2": {"crps": 128_989, "rmse": 695.8},
    "m3": {"crps": 122_577, "rmse": 658.2},
}
