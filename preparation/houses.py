"""London's house prices: the mean sale price of each postcode, with its place and surroundings."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from preparation import london_readers as readers
from preparation.console import faults_reported, note
from preparation.files import write_table
from preparation.london_sources import obtain_all

YEAR = 2022
LOWEST_PRICE, HIGHEST_PRICE = 100_000, 10_000_000
TEST_FRACTION = 0.25
SEED = 1
NATIONAL_GRID, WGS84 = "EPSG:27700", "EPSG:4326"

FACTORS = ["type", "new", "tenure", "category"]
PLACE = ["easting", "northing", "lon", "lat", "imd", "tube_km", "rail_km"]
COLUMNS = ["price", "n_sales", *FACTORS, *PLACE, "split"]
# What the model needs of a ready table, which may lack factors.
NEEDED_NUMBERS = ["price", "easting", "northing", "imd", "tube_km"]


def counted(rows: pd.DataFrame, what: str) -> pd.DataFrame:
    if rows.empty:
        raise InputError(f"There are no {what}. Check that the raw files cover London.")
    note(f"{len(rows):>9,} {what}")
    return rows


def located_sales(paths: dict[str, Path]) -> pd.DataFrame:
    sales = counted(readers.read_sales(paths["sales"]), f"sales in {paths['sales'].name}")
    sales = counted(sales[sales["town"] == "LONDON"], "sales in the town LONDON")
    sales = counted(sales[sales["price"].between(LOWEST_PRICE, HIGHEST_PRICE)], "sales in the price range")
    sales = sales.merge(readers.read_positions(paths["positions"]), on="postcode")
    sales = sales.merge(readers.read_areas(paths["areas"]), on="postcode")
    sales = sales.merge(readers.read_deprivation(paths["deprivation"]), on="lsoa")
    return counted(sales, "sales with coordinates, an LSOA and its IMD")


def commonest(sales: pd.DataFrame, factor: str) -> pd.Series:
    """Each postcode's most frequent level. Ties go by the alphabet, so the order of sales has no say."""
    counts = sales.groupby(["postcode", factor]).size().reset_index(name="count")
    ranked = counts.sort_values(["count", factor], ascending=[False, True])
    return ranked.drop_duplicates("postcode").set_index("postcode")[factor]


def by_postcode(sales: pd.DataFrame) -> pd.DataFrame:
    groups = sales.groupby("postcode")
    table = groups[["easting", "northing", "imd"]].first()
    factors = {factor: commonest(sales, factor) for factor in FACTORS}
    return table.assign(price=groups["price"].mean(), n_sales=groups.size(), **factors)


def reproject(points: Array, source: str, target: str) -> Array:
    from pyproj import Transformer

    return np.column_stack(Transformer.from_crs(source, target, always_xy=True).transform(*points.T))


def nearest_km(grid_points: Array, stations_lon_lat: Array) -> Array:
    metres, _ = KDTree(reproject(stations_lon_lat, WGS84, NATIONAL_GRID)).query(grid_points)
    return np.round(metres / 1000, 3)


def random_split(count: int) -> Array:
    ranks = np.random.default_rng(SEED).permutation(count)
    return np.where(ranks < round(TEST_FRACTION * count), "test", "train")


def build_table(paths: dict[str, Path]) -> pd.DataFrame:
    table = counted(by_postcode(located_sales(paths)), "postcodes")
    points = table[["easting", "northing"]].to_numpy(float)
    table[["lon", "lat"]] = reproject(points, NATIONAL_GRID, WGS84).round(6)
    table["tube_km"] = nearest_km(points, readers.read_stations(paths["tube"], underground_in=YEAR))
    table["rail_km"] = nearest_km(points, readers.read_stations(paths["rail"]))
    table["split"] = random_split(len(table))
    return table[COLUMNS].reset_index(drop=True)


def ready_table(path: Path) -> pd.DataFrame:
    """A table made elsewhere. It keeps its own split, and is given one if it has none."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name a Parquet table with a row for each postcode.")
    try:
        table = pd.read_parquet(path)
    except ValueError as error:
        raise InputError(f"{path} is not a Parquet table: {error}") from error
    numbers = table.select_dtypes("number").columns
    if lacking := [name for name in NEEDED_NUMBERS if name not in numbers]:
        raise InputError(f"{path} lacks the numeric columns {', '.join(lacking)}: see data/README.md.")
    if absent := [factor for factor in FACTORS if factor not in table]:
        note(f"{path} lacks the factors {', '.join(absent)}: `make houses` and `make reproduce` drop their terms.")
    if "split" not in table:
        return table.assign(split=random_split(len(table)))
    if len(odd := np.flatnonzero(~table["split"].isin(["train", "test"]))):
        value = table["split"].iloc[odd[0]]
        raise InputError(f"{path}, column split, row {odd[0] + 1}: '{value}' should be train or test.")
    return table


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m preparation.houses", description=__doc__)
    parser.add_argument(
        "--raw",
        type=Path,
        default=Path("data/london/raw"),
        help="directory of the official files; those it lacks are downloaded (default: %(default)s)",
    )
    parser.add_argument("--table", metavar="READY.parquet", help="a ready table, in place of the raw files")
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("data/london/postcodes.parquet"),
        help="file to write (default: %(default)s)",
    )
    options = parser.parse_args(arguments)
    with faults_reported():
        table = ready_table(Path(options.table).expanduser()) if options.table else build_table(obtain_all(options.raw))
        write_table(table, options.out)


if __name__ == "__main__":
    main()
