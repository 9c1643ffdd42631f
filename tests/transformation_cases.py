"""A simulated case for each transformation and composition, with its truth worked out by plain loops."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from nestgam_cli.jobs.fitting import open_tables
from nestgam_cli.model.prepare import prepare
from nestgam_cli.model.train import pose
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.transforms import TRANSFORMS

XS = ["x1", "x2", "x3", "x4"]
PLACE = ["east", "north"]


@dataclass
class Case:
    transformation: dict
    frame: pd.DataFrame
    value: np.ndarray | None = None
    truth: dict = field(default_factory=dict)  # by the names in transformations.csv
    tables: dict = field(default_factory=dict)

    @property
    def z(self):
        return (self.value - np.nanmean(self.value)) / np.nanstd(self.value)

    def spec(self, **more):
        tables = {name: {"path": f"{name}.csv", "time": "t"} for name in self.tables}
        mu = {"learnt": {"smooth": self.transformation}}
        return {"data": {"time": "t", "tables": tables}, "response": "y", "predictors": {"mu": mu}} | more


def posed(spec, frame, tables=None, scale="joint"):
    """The model and the engine's problem, unfitted."""
    read = read_spec(spec)
    prepared = prepare(read, *open_tables(read, frame, tables))
    return prepared, pose(prepared, scale)


def covariates(rng, n):
    frame = pd.DataFrame(rng.normal(size=(n, 4)) + 0.4 * rng.normal(size=(n, 1)), columns=XS)
    frame["x2"] = 3 * frame["x2"] + 10
    return frame.assign(
        t=np.arange(n), u=rng.uniform(-1, 1, n), east=rng.uniform(0, 10, n), north=rng.uniform(0, 10, n)
    )


def smoothed(x, omega):
    omega, result = np.broadcast_to(omega, len(x)), np.array(x, dtype=float)
    for i in range(1, len(x)):
        result[i] = omega[i] * result[i - 1] + (1 - omega[i]) * result[i]
    return result


def averaged(frame, stations, covariance, allowed=True, kernel="gaussian"):
    """`covariance` is one matrix, or one for each row."""
    offsets = frame[PLACE].to_numpy()[:, None] - stations[PLACE].to_numpy()
    precision = np.broadcast_to(np.linalg.inv(covariance), (len(frame), 2, 2))
    squares = np.einsum("nsa,nab,nsb->ns", offsets, precision, offsets)
    logs = np.where(allowed, -0.5 * squares if kernel == "gaussian" else -np.sqrt(squares), -np.inf)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights @ stations["wind"].to_numpy() / weights.sum(axis=1)


def stations_at(rng, count, times=1):
    places = pd.DataFrame(rng.uniform(0, 10, (count, 2)), columns=PLACE)
    stations = places.merge(pd.DataFrame({"t": np.arange(times)}), how="cross")
    return stations.assign(wind=rng.normal(5, 2, len(stations)))


def index_case(frame, weights, columns=XS, **options):
    value = frame[columns].to_numpy() @ weights
    total = sum(weights) if options.get("constraint") == "positive" else value.std()
    return Case({"single_index": columns, **options}, frame, value, dict(zip(columns, np.divide(weights, total))))


def index(rng, n):
    return index_case(covariates(rng, n), [1, -0.2, 0.5, 0.3])


def index_times(rng, n):
    frame = covariates(rng, n).assign(size=rng.uniform(1, 2, n))
    value = frame[XS].to_numpy() @ [1, 0.1, -0.5, 0.7] * frame["size"].to_numpy()
    return Case({"single_index": "x?", "times": "size"}, frame, value, {"x3": -0.5 / value.std()})


def penalised_lags(rng, n):
    frame, weights = covariates(rng, n), np.sin(np.linspace(0.5, 3, 12))
    value = sum(weight * frame["x1"].shift(k + 1).to_numpy() for k, weight in enumerate(weights))
    transformation = {"single_index": {"lags": "x1", "from": 1, "to": 12}, "penalty": {"difference": 2}}
    return Case(transformation, frame, value, {"x1_lag_5": weights[4] / np.nanstd(value)})


def positive(rng, n):
    return index_case(covariates(rng, n), [0.5, 0.1, 0.25, 0.15], constraint="positive")


def decaying(rng, n):
    return index_case(covariates(rng, n), [1, 0.5, -0.3, 0.1], constraint="decaying")


def additive_index(rng, n):
    frame = covariates(rng, n)
    value = 1.5 * np.sin(3 * frame["u"]) + frame["u"] + 0.04 * (frame["east"] - 3) ** 2
    return Case({"single_index": [{"smooth": "u"}, {"smooth": "east", "k": 6}]}, frame, value.to_numpy())


def exp_smooth(rng, n):
    frame = covariates(rng, n)
    return Case({"exp_smooth": "x2"}, frame, smoothed(frame["x2"], 0.8), {"omega": 0.8, "half_life": 3.106})


def exp_smooth_with_gaps(rng, n):
    steps = rng.choice([1, 2, 4], n, p=[0.7, 0.2, 0.1])
    frame = covariates(rng, n).assign(t=np.cumsum(steps))
    frame["u"] -= frame["u"].mean()
    value = smoothed(frame["x1"], expit(2 - 0.6 * (steps - 1) + 0.8 * frame["u"].to_numpy()))
    truth = {"omega": expit(2), "rate.gap": -0.6, "rate.u": 0.8}
    return Case({"exp_smooth": "x1", "rate": ["gap", "u"]}, frame, value, truth)


def bounded_half_life(rng, n):
    case = exp_smooth(rng, n)
    return replace(case, transformation=case.transformation | {"half_life": [1, 20]})


def bounded_with_rate(rng, n):
    case = exp_smooth_with_gaps(rng, n)
    return replace(case, transformation=case.transformation | {"half_life": [0.5, 40]})


def irregular_steps(rng, n):
    steps = rng.exponential(size=n)
    frame = covariates(rng, n).assign(t=np.cumsum(steps))
    value = smoothed(frame["x1"], 0.5 ** (steps / 3))
    return Case({"exp_smooth": "x1"}, frame, value, {"half_life": 3.0})


def additive_rate(rng, n):
    frame = covariates(rng, n)
    value = smoothed(frame["x1"], expit(1 + 1.2 * np.cos(np.pi * frame["u"].to_numpy())))
    return Case(
        {"exp_smooth": "x1", "rate": {"bend": {"smooth": "u", "k": 8}}}, frame, value, {"rate.bend.spread": 0.85}
    )


def finer_table(rng, n):
    weather = pd.DataFrame({"t": np.arange(0, n, 0.25), "temp": rng.normal(280, 5, 4 * n)})
    value = np.append(np.nan, smoothed(weather["temp"], 0.9)[2::4][:-1])
    transformation = {"exp_smooth": "weather.temp", "delay": 0.5}
    return Case(transformation, covariates(rng, n), value, {"omega": 0.9}, {"weather": weather})


def panel(rng, n):
    frame = covariates(rng, n).assign(site=np.array(list("abcd"))[np.arange(n) % 4], t=np.arange(n) // 4)
    value = frame.groupby("site")["x1"].transform(smoothed, 0.7).to_numpy()
    return Case({"exp_smooth": "x1", "by": "site"}, frame, value, {"omega": 0.7})


def kernel_case(rng, frame, covariance, truth, **options):
    stations = stations_at(rng, 60)
    transformation = {"kernel_smooth": "stations.wind", "over": PLACE, **options}
    value = averaged(frame, stations, covariance, kernel=options.get("kernel", "gaussian"))
    return Case(transformation, frame, value, truth, {"stations": stations})


def kernel_smooth(rng, n):
    return kernel_case(rng, covariates(rng, n), 0.8**2 * np.eye(2), {"bandwidth": 0.8}, neighbours=30)


def diagonal(rng, n):
    truth = {"bandwidth_east": 0.5, "bandwidth_north": 1.5}
    return kernel_case(rng, covariates(rng, n), np.diag([0.25, 2.25]), truth, bandwidth="diagonal")


def full(rng, n):
    truth = {"bandwidth_east": 0.7, "bandwidth_north": 1.2, "correlation_east_north": 0.6}
    return kernel_case(rng, covariates(rng, n), [[0.49, 0.504], [0.504, 1.44]], truth, bandwidth="full")


def adaptive(rng, n):
    frame = covariates(rng, n)
    bandwidths = 0.9 * np.exp(0.5 * (frame["u"] - frame["u"].mean()).to_numpy())
    truth = {"bandwidth": 0.9, "log_bandwidth.u": 0.5}
    return kernel_case(rng, frame, bandwidths[:, None, None] ** 2 * np.eye(2), truth, bandwidth={"by": "u"})


def exponential(rng, n):
    return kernel_case(rng, covariates(rng, n), 0.25 * np.eye(2), {"bandwidth": 0.5}, kernel="exponential")


def exponential_ellipse(rng, n):
    truth = {"bandwidth_east": 0.35, "bandwidth_north": 0.6, "correlation_east_north": 0.6}
    covariance = [[0.1225, 0.126], [0.126, 0.36]]
    return kernel_case(rng, covariates(rng, n), covariance, truth, bandwidth="full", kernel="exponential")


def additive_bandwidth(rng, n):
    frame = covariates(rng, n)
    logs = 0.5 * np.cos(np.pi * frame["u"].to_numpy())
    covariance = (0.8 * np.exp(logs - logs.mean()))[:, None, None] ** 2 * np.eye(2)
    truth = {"bandwidth": 0.8, "log_bandwidth.bend.spread": logs.std()}
    return kernel_case(rng, frame, covariance, truth, bandwidth={"by": {"bend": {"smooth": "u", "k": 8}}})


def bandwidths_by_coordinate(rng, n):
    frame = covariates(rng, n)
    bandwidths = [0.6, 1.1] * np.exp(np.outer(frame["u"] - frame["u"].mean(), [0.6, -0.5]))
    truth = {"bandwidth_east": 0.6, "bandwidth_north": 1.1, "log_bandwidth_east.u": 0.6, "log_bandwidth_north.u": -0.5}
    options = {"by": "u", "shape": "diagonal"}
    return kernel_case(rng, frame, bandwidths[:, None] ** 2 * np.eye(2), truth, bandwidth=options)


def farms(rng, n):
    frame, stations = covariates(rng, n), stations_at(rng, 12, n // 10 + 1)
    frame = frame.assign(farm=np.arange(n) % 10, t=np.arange(n) // 10)
    frame[PLACE] = rng.uniform(0, 10, (10, 2))[frame["farm"]]
    value = averaged(frame, stations, 4 * np.eye(2), frame["t"].to_numpy()[:, None] == stations["t"].to_numpy())
    transformation = {"kernel_smooth": "stations.wind", "over": PLACE, "match": "t"}
    return Case(transformation, frame, value, {"bandwidth": 2.0}, {"stations": stations})


def earlier_records(rng, n):
    frame, stations = covariates(rng, n), stations_at(rng, 150)
    stations["t"] = rng.uniform(-n / 2, n, len(stations))
    value = averaged(frame, stations, np.eye(2), stations["t"].to_numpy() < frame["t"].to_numpy()[:, None])
    transformation = {"kernel_smooth": "stations.wind", "over": PLACE, "before": "t", "neighbours": 30}
    return Case(transformation, frame, value, {"bandwidth": 1.0}, {"stations": stations})


def smooth_of(inner, omega, **options):
    frame = inner.frame.assign(value=inner.value)
    value = (
        frame.groupby(options["by"])["value"].transform(smoothed, omega) if options else smoothed(inner.value, omega)
    )
    truth = inner.truth | {"omega": omega}
    return Case({"exp_smooth": inner.transformation, **options}, inner.frame, np.asarray(value), truth, inner.tables)


def smooth_of_index(rng, n):
    return smooth_of(index(rng, n), 0.75)


def smooth_of_positive_index(rng, n):
    return smooth_of(positive(rng, n), 0.9)


def smooth_of_kernel(rng, n):
    return smooth_of(farms(rng, n), 0.6, by="farm")


def index_of_transformations(rng, n):
    case = kernel_smooth(rng, n)
    value = 3 * smoothed(case.frame["x1"], 0.85) + 0.8 * case.value - 0.5 * case.frame["x3"].to_numpy()
    truth = {"exp_smooth(x1).omega": 0.85, "kernel_smooth(stations.wind).bandwidth": 0.8}
    return Case(
        {"single_index": [{"exp_smooth": "x1"}, case.transformation, "x3"]}, case.frame, value, truth, case.tables
    )


CASES = {
    case.__name__: case
    for case in (
        *(index, index_times, penalised_lags, positive, decaying, additive_index),
        *(exp_smooth, exp_smooth_with_gaps, additive_rate, finer_table, panel),
        *(bounded_half_life, bounded_with_rate, irregular_steps),
        *(kernel_smooth, diagonal, full, adaptive, farms, earlier_records),
        *(exponential, exponential_ellipse, additive_bandwidth, bandwidths_by_coordinate),
        *(smooth_of_index, smooth_of_positive_index, smooth_of_kernel, index_of_transformations),
    )
}


def every_case():
    """The cases above, and a plain one for each registered transformation that they leave out."""
    covered = {next(iter(case(np.random.default_rng(0), 40).transformation)) for case in CASES.values()}
    plain = {name: {name: "east"} for name in TRANSFORMS.built_in().keys() - covered}
    residuals = {"residual_smooth": PLACE, "neighbours": 12, "kernel": "exponential"}
    varying = {"by": {"bend": {"smooth": "u", "k": 4}}, "shape": "full"}
    plain |= {"exponential_residuals": residuals, "adaptive_residuals": residuals | {"bandwidth": varying}}
    return CASES | {name: lambda rng, n, each=each: Case(each, covariates(rng, n)) for name, each in plain.items()}
