"""The official files behind the London table: where each comes from, and finding it on disk."""

import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nestgam_cli.errors import InputError
from preparation.files import download

STATIONS = "https://raw.githubusercontent.com/oobrien/vis/master/tubecreature/data"
STATIONS_PAGE = "https://github.com/oobrien/vis/tree/master/tubecreature/data"
_DEPRIVATION = "9ee0cf66-e6f9-4e38-8eec-79c1d897e248/ID%202019%20for%20London.xlsx"


@dataclass(frozen=True)
class Source:
    file_name: str
    url: str
    page: str
    # Names that also serve: an unpacked archive, another release, an excerpt.
    alternatives: str
    other_url: str | None = None  # where the publisher has moved the file, and either address may answer


SOURCES = {
    "sales": Source(
        "pp-2022.csv",
        "https://price-paid-data.publicdata.landregistry.gov.uk/pp-2022.csv",
        "https://www.gov.uk/government/statistical-data-sets/price-paid-data-downloads",
        "pp[-_]*.csv",
    ),
    "positions": Source(
        "codepo_gb.zip",
        "https://api.os.uk/downloads/v1/products/CodePointOpen/downloads?area=GB&format=CSV&redirect",
        "https://www.ordnancesurvey.co.uk/products/code-point-open",
        "codepo_gb",
    ),
    "areas": Source(
        "PCD_OA_LSOA_MSOA_LAD_NOV22_UK_LU.zip",
        "https://www.arcgis.com/sharing/rest/content/items/9c5ebee4163d435aa4defdaf348ba3c2/data",
        "https://geoportal.statistics.gov.uk/datasets/9c5ebee4163d435aa4defdaf348ba3c2/about",
        "PCD_OA_LSOA_MSOA_LAD_*",
    ),
    "deprivation": Source(
        "ID_2019_for_London.xlsx",
        f"https://data.london.gov.uk/download/2l15g/{_DEPRIVATION}",
        "https://data.london.gov.uk/dataset/indices-of-deprivation",
        "ID?2019?for?London*.xlsx",
        f"https://data.london.gov.uk/download/indices-of-deprivation/{_DEPRIVATION}",
    ),
    "tube": Source("tfl_stations.json", f"{STATIONS}/tfl_stations.json", STATIONS_PAGE, "tfl_stations*.json"),
    "rail": Source("nr_stations.json", f"{STATIONS}/nr_stations.json", STATIONS_PAGE, "nr_stations*.json"),
}


def format_check(file_name: str) -> Callable[[Path], None]:
    """The publishers revise these files, so no checksum holds; this catches an error page sent as data."""

    def check(path: Path) -> None:
        if file_name.endswith((".zip", ".xlsx")) and not zipfile.is_zipfile(path):
            raise ValueError("what arrived is not a zip archive")
        with path.open("rb") as stream:
            if stream.read(1024).lstrip()[:1] in (b"", b"<"):
                raise ValueError("what arrived is empty or a web page")

    return check


def obtain(source: Source, raw: Path) -> Path:
    target = raw / source.file_name
    if target.exists():
        return target
    found = sorted(raw.glob(source.alternatives))
    if len(found) > 1:
        names = ", ".join(path.name for path in found)
        raise InputError(f"{raw} has several files that could be {source.file_name}: {names}. Keep one.")
    if found:
        return found[0]
    check = format_check(source.file_name)
    try:
        download(source.url, target, check, source.page)
    except InputError:
        if source.other_url is None:
            raise
        download(source.other_url, target, check, source.page)
    return target


def obtain_all(raw: Path) -> dict[str, Path]:
    """Every source's path. All are tried, so that one message lists all that must be got by hand."""
    paths, faults = {}, []
    for role, source in SOURCES.items():
        try:
            paths[role] = obtain(source, raw)
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n\n".join(faults))
    return paths
