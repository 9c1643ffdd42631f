"""The simulated load of `nestgam example load`. The example's README states the same truth."""

import numpy as np
import pandas as pd

STATION_WEIGHTS = {"temp_city": 0.6, "temp_coast": 0.3, "temp_valley": 0.1, "temp_hills": 0.0}
OMEGA = 0.85
LAG_WEIGHTS = np.array([0.5, 0.3, 0.15, 0.05, 0.0])  # of the price, 1 to 5 days before
WEEKDAY_EFFECTS = np.array([0, 5, 5, 5, -10, -70, -100])
NOISE = 12.0


def simulate_load(seed: int = 1) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2020-11-01", "2024-12-31")

    def smoothed(values: np.ndarray, omega: float) -> np.ndarray:
        return pd.Series(values).ewm(alpha=1 - omega, adjust=False).mean().to_numpy()

    def noise(spread: float) -> np.ndarray:
        return rng.normal(0, spread, len(dates))

    weather = 13 - 9 * np.cos(2 * np.pi * (dates.day_of_year.to_numpy() - 20) / 365.25) + smoothed(noise(8), 0.6)
    table = pd.DataFrame({"date": dates} | {name: (weather + noise(2.5)).round(1) for name in STATION_WEIGHTS})
    table["price"] = (60 + smoothed(noise(18), 0.3)).round(2)

    temperature = sum(weight * table[name] for name, weight in STATION_WEIGHTS.items())
    walls = smoothed(table["temp_city"].to_numpy(), OMEGA)
    past_price = sum(weight * table["price"].shift(days) for days, weight in enumerate(LAG_WEIGHTS, 1))
    cooling = 30 * np.logaddexp(0, (temperature - 18) / 2)
    heating = 25 * np.logaddexp(0, (12 - walls) / 2)
    thrift = -40 * np.tanh((past_price - 60) / 15)
    table["load"] = (900 + WEEKDAY_EFFECTS[dates.day_of_week] + cooling + heating + thrift + noise(NOISE)).round(1)
    return table[table["date"] >= "2021-01-01"].reset_index(drop=True)
