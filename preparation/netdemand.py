"""Great Britain's net-demand: the authors' R file as a daily table and an hourly one."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from preparation.console import faults_reported
from preparation.files import check_digest, download, write_table

FILE_NAME = "electricity_data.rdata"
URL = (
    "https://raw.githubusercontent.com/ccollarin/Advances_in_Flexible_Statistical_Modeling/"
    f"34be9009e1f123b289f30b9b1bee351d26eea55d/Chapter2/Net_load_UK/data/{FILE_NAME}"
)
SHA256 = "bb5917c8bd38353489b7321e4bffebca5f7e289600a42edc343dc5d607185d3b"

# Our name: the source's name, and our type.
PLAIN_COLUMNS = {
    "net_demand": ("node_nt", "float64"),
    "net_demand_24h": ("node_nt_L1", "float64"),
    "t": ("t", "float64"),
    "doy": ("doy", "int64"),
    "dow": ("dow_RpH_A", "str"),
    "school_holiday": ("School_Hol_A", "str"),
    "storm": ("storm", "int64"),
    "wind_capacity": ("EMBEDDED_WIND_CAPACITY_A", "int64"),
    "irradiance": ("SSRD_t", "float64"),
    "rain": ("TP_t", "float64"),
    "temp": ("x2ts_t", "float64"),
    "mean_wind": ("Wind100_2_Cap_t", "float64"),
}
SHORTEST_LAG = 25  # half hours before noon: 23:30 of the previous day


def obtain(source: str | None, out: Path) -> Path:
    """The checked R file. One that is already in `out` is used unless `source` names another."""
    kept = out / FILE_NAME
    if source is None:
        source = str(kept) if kept.exists() else URL
    if source.startswith(("http://", "https://")):
        download(source, kept, lambda partial: check_digest(partial, SHA256))
        return kept
    local = Path(source).expanduser()
    if not local.is_file():
        raise InputError(f"There is no file {local}. Name a copy of {FILE_NAME}, or an http(s) address.")
    try:
        check_digest(local, SHA256)
    except ValueError as error:
        raise InputError(f"{local} is not the authors' file: {error}. Replace it with {URL}") from error
    return local


def read_columns(path: Path) -> dict[str, Any]:
    """The columns of the data frame `dat`. Some are matrices, which pandas cannot hold."""
    import rdata

    constructors = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": lambda columns, _: columns}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")
        return rdata.read_rda(path, constructor_dict=constructors)["dat"]


def local_noons(days_since_1970: Array) -> pd.DatetimeIndex:
    clock = pd.to_datetime(days_since_1970.astype("int64"), unit="D") + pd.Timedelta(hours=12)
    return clock.tz_localize("Europe/London").tz_convert("UTC").as_unit("us")


def daily_table(source: dict[str, Any]) -> pd.DataFrame:
    columns: dict[str, Any] = {"time": local_noons(source["Date"])}
    for name, (original, dtype) in PLAIN_COLUMNS.items():
        columns[name] = pd.Series(np.asarray(source[original])).astype(dtype)
    regions = [label[-1] for label in source["Wind100_2_Cap"]["dim_1"].values]
    wind = dict(zip(regions, source["Wind100_2_Cap"].values.T))
    columns |= {f"wind_{region}": wind[region] for region in regions}
    columns |= {f"speed_{region}": wind[region] ** 2 / columns["wind_capacity"] for region in regions}
    latest_first = source["lagMat"].values.T[::-1]
    columns |= {f"lag_{lag}": values for lag, values in enumerate(latest_first, SHORTEST_LAG)}
    return pd.DataFrame(columns)


def date_hours(count: int, noon_positions: Array, noons: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Times for an undated hourly series, counted from the nearest noon (the later one on a tie)."""
    positions = np.arange(count)
    midpoints = (noon_positions[:-1] + noon_positions[1:]) / 2
    nearest = np.searchsorted(midpoints, positions, side="right")
    return (noons[nearest] + pd.to_timedelta(positions - noon_positions[nearest], unit="h")).as_unit("us")


def hourly_table(source: dict[str, Any]) -> pd.DataFrame:
    """The series is folded into the columns named y; `times` is each noon's place in it, from 1."""
    matrix, labels = source["tempMat_times"].values, source["tempMat_times"]["dim_1"].values
    padded = matrix[:, labels == "y"].ravel(order="F")
    temperatures = padded[~np.isnan(padded)]
    noon_positions = matrix[:, labels == "times"].ravel().astype("int64") - 1
    times = date_hours(len(temperatures), noon_positions, local_noons(source["Date"]))
    return pd.DataFrame({"time": times, "temp": temperatures})


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m preparation.netdemand", description=__doc__)
    parser.add_argument("--source", metavar="FILE_OR_URL", help=f"{FILE_NAME} (default: download it)")
    parser.add_argument(
        "--out", type=Path, default=Path("data/netdemand"), help="directory to write (default: %(default)s)"
    )
    options = parser.parse_args(arguments)
    with faults_reported():
        source = read_columns(obtain(options.source or None, options.out))
        write_table(daily_table(source), options.out / "days.parquet")
        write_table(hourly_table(source), options.out / "temperature.parquet")


if __name__ == "__main__":
    main()
