"""The search for neighbours, and the kernel averages over them, against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import softmax

import nestgam_cli
from nestgam_cli import NestgamWarning
from nestgam_cli.transforms.neighbours import nearest


@pytest.mark.parametrize("before", [False, True], ids=["any record", "earlier records"])
@pytest.mark.parametrize("on_grid", [False, True], ids=["scattered", "shared places and ties"])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_nearest_are_those_of_a_full_sort(dimension, on_grid, before):
    rng, wanted = np.random.default_rng(0), 7
    points, records = (rng.uniform(0, 5, (count, dimension)) for count in (200, 703))
    if on_grid:
        points, records = np.floor(points), np.floor(records)
    points[0] = 1000
    # Two groups large enough for a tree, one that is compared directly, one too small and one empty.
    groups, record_groups = np.arange(200) % 5, rng.permutation(np.repeat([0, 1, 2, 3], [450, 210, 40, 3]))
    times, record_times = rng.random(200) ** 3 + (not before), rng.random(703)

    found = nearest(points, groups, records, record_groups, lambda i, j: times[i] > record_times[j], wanted)

    allowed = (groups[:, None] == record_groups) & (times[:, None] > record_times)
    order = np.argsort(np.where(allowed, cdist(points, records), np.inf), axis=1, kind="stable")[:, :wanted]
    np.testing.assert_array_equal(found, np.where(np.take_along_axis(allowed, order, axis=1), order, -1))


def haversine_km(here, there):
    (lon, lat), (other_lon, other_lat) = np.radians(here).T[:, :, None], np.radians(there).T
    half = np.sin((other_lat - lat) / 2) ** 2 + np.cos(lat) * np.cos(other_lat) * np.sin((other_lon - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(half))


def scattered(rng, count, low=(0, 0), high=(10, 10)):
    frame = pd.DataFrame(rng.uniform(low, high, (count, 2)), columns=["p", "q"])
    return frame.assign(day=rng.integers(0, 30, count), wind=rng.normal(5, 2, count), y=rng.normal(size=count))


def product_average(rows, stations, **options):
    """As an offset, the term is the average itself."""
    term = {"offset": {"kernel_smooth": "stations.wind", "over": ["p", "q"], **options}}
    spec = {"data": {"tables": {"stations": {"path": "stations.csv"}}}, "response": "y"}
    run = nestgam_cli.fit(spec | {"predictors": {"mu": {"near": term}}}, rows, tables={"stations": stations})
    return run.predict(rows, terms=True)["mu.near"].to_numpy()


def distances(rows, stations, metric=cdist):
    return metric(rows[["p", "q"]].to_numpy(), stations[["p", "q"]].to_numpy())


def written_out(distance, stations, bandwidth, neighbours):
    chosen = np.argsort(distance, axis=1)[:, :neighbours]
    weights = softmax(-0.5 * (np.take_along_axis(distance, chosen, axis=1) / bandwidth) ** 2, axis=1)
    return (weights * stations["wind"].to_numpy()[chosen]).sum(axis=1)


@pytest.mark.parametrize("neighbours", [8, None])
@pytest.mark.parametrize(
    ("low", "high", "bandwidth"),
    [
        ((-0.3, 51.4), (0.1, 51.6), 2),
        ((170, -50), (190, -35), 150),
        ((-180, 84), (180, 90), 100),
        ((-180, -90), (180, 90), 4000),
    ],
    ids=["a city", "the date line", "the pole", "the globe"],
)
def test_geographic_distances_are_the_haversine_formulas(low, high, bandwidth, neighbours):
    rng = np.random.default_rng(1)
    rows, stations = (scattered(rng, count, low, high) for count in (60, 200))
    stations["p"] = (stations["p"] + 180) % 360 - 180  # the rows keep longitudes beyond 180°
    found = product_average(rows, stations, geographic=True, fixed=bandwidth, neighbours=neighbours)
    expected = written_out(distances(rows, stations, haversine_km), stations, bandwidth, neighbours)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_records_that_share_coordinates_each_count():
    rng = np.random.default_rng(2)
    places = scattered(rng, 50)
    stations = pd.concat([places] * 4, ignore_index=True).assign(wind=rng.normal(5, 2, 200))
    rows = pd.concat([places[:20], scattered(rng, 20)], ignore_index=True)
    found = product_average(rows, stations, fixed=0.8, neighbours=12)
    np.testing.assert_allclose(found, written_out(distances(rows, stations), stations, 0.8, 12), rtol=1e-9)


@pytest.mark.parametrize("neighbours", [8, None])
def test_a_row_whose_every_weight_underflows_takes_its_nearest_record(neighbours):
    rng = np.random.default_rng(3)
    rows, stations = scattered(rng, 40), scattered(rng, 200)
    rows.loc[0, ["p", "q"]] = 5000, -3000
    found = product_average(rows, stations, fixed=0.5, neighbours=neighbours)
    distance = distances(rows, stations)
    assert found[0] == pytest.approx(stations["wind"][distance[0].argmin()])
    np.testing.assert_allclose(found, written_out(distance, stations, 0.5, neighbours), rtol=1e-9)


def test_before_takes_the_nearest_of_the_strictly_earlier_records():
    rng = np.random.default_rng(4)
    rows, stations = scattered(rng, 150), scattered(rng, 200)
    has_none = (rows["day"] <= stations["day"].min()).to_numpy()
    with pytest.warns(NestgamWarning, match=f"{has_none.sum()} no record of stations.wind to average"):
        found = product_average(rows, stations, fixed=1.5, neighbours=10, before="day")
    np.testing.assert_array_equal(np.isnan(found), has_none)
    is_earlier = stations["day"].to_numpy() < rows["day"].to_numpy()[:, None]
    distance = np.where(is_earlier, distances(rows, stations), np.inf)[~has_none]
    np.testing.assert_allclose(found[~has_none], written_out(distance, stations, 1.5, 10), rtol=1e-9)
