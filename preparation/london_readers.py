"""Each official layout, read into the few columns that the London table needs."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError

# Price Paid has no header, so its fields go by position.
SALE_FIELDS = {1: "price", 3: "postcode", 4: "type", 5: "new", 6: "tenure", 11: "town", 14: "category"}
NO_POSITION = 90  # Code-Point's quality code for a postcode that it places at 0, 0
IMD_FIELDS = {"LSOA code (2011)": "lsoa", "Index of Multiple Deprivation (IMD) Score": "imd"}
UNDERGROUND_LINES = {
    "Bakerloo",
    "Central",
    "Circle",
    "District",
    "Hammersmith & City",
    "Jubilee",
    "Metropolitan",
    "Northern",
    "Piccadilly",
    "Victoria",
    "Waterloo & City",
}


@contextmanager
def expecting(path: Path, layout: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, LookupError, TypeError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is not {layout}: {error}. Replace it, or remove it to have it downloaded.") from error


def read_csv_files(path: Path, folder: str | None = None, **options: Any) -> pd.DataFrame:
    """One CSV file, or as one table those of a directory or zip (only those in `folder`, if given)."""

    def wanted(member: PurePath) -> bool:
        is_table = member.suffix.lower() == ".csv" and not member.name.startswith(".")
        return is_table and folder in (None, member.parent.name)

    # The ONS lookup has Welsh place names in Latin-1; every field that we keep is ASCII.
    options["encoding"] = "latin-1"
    if path.is_dir():
        parts = [pd.read_csv(member, **options) for member in sorted(filter(wanted, path.rglob("*")))]
    elif path.suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            names = sorted(name for name in archive.namelist() if wanted(PurePath(name)))
            parts = [pd.read_csv(archive.open(name), **options) for name in names]
    else:
        parts = [pd.read_csv(path, **options)]
    if not parts:
        raise ValueError("it holds no CSV files" + (f" in a folder named {folder}" if folder else ""))
    return pd.concat(parts, ignore_index=True)


def without_spaces(postcodes: pd.Series) -> pd.Series:
    """The sources pad postcodes in different ways."""
    return postcodes.str.replace(" ", "")


def read_sales(path: Path) -> pd.DataFrame:
    with expecting(path, "Price Paid data (16 fields, no header)"):
        sales = read_csv_files(path, header=None, usecols=list(SALE_FIELDS), dtype=str, na_filter=False)
        sales = sales.rename(columns=SALE_FIELDS)
        return sales.assign(price=sales["price"].astype(float), postcode=without_spaces(sales["postcode"]))


def read_positions(path: Path) -> pd.DataFrame:
    with expecting(path, "Code-Point Open in CSV form"):
        types = {"postcode": "str", "quality": "int64", "easting": "int64", "northing": "int64"}
        points = read_csv_files(path, "CSV", header=None, usecols=range(4), names=list(types), dtype=types)
        points = points[points["quality"] != NO_POSITION].drop(columns="quality")
        return points.assign(postcode=without_spaces(points["postcode"])).drop_duplicates("postcode")


def read_areas(path: Path) -> pd.DataFrame:
    with expecting(path, "an ONS postcode lookup with 2011 areas"):
        lookup = read_csv_files(path, usecols=["pcds", "lsoa11cd"], dtype=str).dropna()
        areas = pd.DataFrame({"postcode": without_spaces(lookup["pcds"]), "lsoa": lookup["lsoa11cd"]})
        return areas.drop_duplicates("postcode")


def read_deprivation(path: Path) -> pd.DataFrame:
    with expecting(path, "the workbook of London's IMD 2019 scores"):
        scores = pd.read_excel(path, sheet_name="IMD 2019", usecols=list(IMD_FIELDS))
        return scores.rename(columns=IMD_FIELDS).dropna().astype({"imd": float}).drop_duplicates("lsoa")


def on_the_underground(station: dict[str, Any], year: int) -> bool:
    """Transport for London's file also has the DLR, trams, and stations that were never built."""
    return any(
        line["name"] in UNDERGROUND_LINES and line.get("opened", year) <= year <= line.get("closed", year)
        for line in station["properties"]["lines"]
    )


def read_stations(path: Path, underground_in: int | None = None) -> Array:
    """Longitude and latitude of every station, or of those on the Underground in a given year."""
    with expecting(path, "a GeoJSON file of stations"):
        stations = json.loads(path.read_bytes())["features"]
        if underground_in is not None:
            stations = [station for station in stations if on_the_underground(station, underground_in)]
        if not stations:
            raise ValueError("it has no station to use")
        return np.array([station["geometry"]["coordinates"][:2] for station in stations], dtype=float)
