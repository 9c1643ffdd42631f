import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.spec.reader import read_spec

NET_DEMAND = """\
data:
  path: ../data/days.parquet      # beside the specs' folder
  time: time
  tables:
    weather: {path: ../data/temperature.parquet, time: time}
split:
  test: time >= "2018-01-01"
response: net_demand
family: gaussian
predictors:
  mu:
    trend: {linear: t}
    weekday: {factor: dow}
    season: {smooth: doy, basis: adaptive, k: 30}
    sun: {smooth: irradiance}
    wind:
      smooth: {single_index: "wind_?"}
    lags:
      smooth: {single_index: "lag_*", penalty: {difference: 2}}
    temp_a:
      smooth: {exp_smooth: weather.temp, rate: [gap]}
      k: 15
  sigma:
    storm: {factor: storm}
    season: {smooth: doy}
"""

HOUSE_PRICES = """\
data: ../data/postcodes.parquet
split: {test: split == "test"}
response: log(price)
family: shash
predictors:
  mu:
    type: {factor: type}
    tube: {smooth: sqrt(tube_km)}
    space: {smooth: [easting, northing], k: 400}
    neighbours:
      smooth: {kernel_smooth: log(price), over: [easting, northing], neighbours: 25}
  sigma:
    deprivation: {smooth: imd}
"""

EVERYTHING = """\
data:
  path: meters.csv
  time: when
  id: row
  where: load > 0
  derive: {warm: temp - 15, warmer: warm * 2}
  csv: {delimiter: ';', decimal: ',', encoding: cp1252, date_format: '%d/%m/%Y', missing: [NA, -999]}
  tables: {sales: sales.csv}
split: {fraction: 0.25, seed: 1}
response: wins
weights: w
family: {name: binomial, trials: n, links: {mu: probit}}
fit: {optimizer: bfgs, starts: 3, seed: 2, max_iterations: 50, tolerance: 1e-4}
predictors:
  mu:
    a: {linear: x, by: g}
    b: {factor: g, reference: no}
    c: {factor: [g, h]}
    d: {offset: log(n)}
    e: {random: g, slope: x}
    f: {smooth: hour, basis: cyclic, period: [0, 24], k: 8}
    g: {smooth: 'lag(load, "24h")', by: g, lambda: 2.5, shrink: true}
    h: {tensor: [x, z], basis: [cubic, pspline], k: [4, 6], interaction_only: true}
    i: {distributed_lag: {lags: temp, from: 0h, to: 12h, step: 1h}, k: [5, 5]}
    j: {smooth: {single_index: 'speed_?', times: capacity}, knot_range: 5}
    k: {smooth: {single_index: [x, {exp_smooth: temp}], penalty: ridge}}
    l: {smooth: {single_index: {lags: load, from: 12h, to: 34h}, constraint: decaying}}
    m: {smooth: {single_index: [x, z], penalty: {matrix: penalty.csv}, start: [1, 2]}}
    n: {linear: {single_index: [x, z], fixed: [1, -1]}}
    o: {smooth: {exp_smooth: temp, rate: {season: {smooth: doy}}, delay: 2h, by: g, start: 0.9}}
    p: {smooth: {exp_smooth: {single_index: [x, z]}}}
    q: {smooth: {kernel_smooth: z, over: [lon, lat], geographic: true, before: day, bandwidth: {by: [x]}}}
    s: {tensor: [hour, x], basis: [cyclic, cubic], period: [0, 24], by: {factor: g}}
    r: {smooth: {kernel_smooth: sales.z, over: [x, z], bandwidth: full, match: hour}}
"""

SAMPLES = {"net_demand": NET_DEMAND, "house_prices": HOUSE_PRICES, "everything": EVERYTHING}


@pytest.fixture(params=SAMPLES, scope="session")
def sample(request):
    return SAMPLES[request.param]


@pytest.fixture
def net_demand():
    return NET_DEMAND


@pytest.fixture
def save(tmp_path):
    def save(text, name="model.yaml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return save


@pytest.fixture
def read(save):
    return lambda text, *overrides: read_spec(save(text), overrides)


@pytest.fixture
def refusal(read, tmp_path):
    def refusal(text, *overrides):
        with pytest.raises(InputError) as caught:
            read(text, *overrides)
        return str(caught.value).replace(f"{tmp_path}/", "")

    return refusal
