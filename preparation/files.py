"""Getting and writing files so that each is either whole or absent."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.client import HTTPException
from pathlib import Path
from urllib.request import Request, urlopen

import pandas as pd

from nestgam_cli.errors import InputError
from preparation.console import note

TIMEOUT_SECONDS = 60


@contextmanager
def staged(target: Path) -> Iterator[Path]:
    """A path to write to, which becomes `target` only if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{target.name}.part")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_table(table: pd.DataFrame, target: Path) -> None:
    with staged(target) as partial:
        table.to_parquet(partial, index=False)
    print(f"{target}: {len(table):,} rows")


def check_digest(path: Path, sha256: str) -> None:
    with path.open("rb") as stream:
        found = hashlib.file_digest(stream, "sha256").hexdigest()
    if found != sha256:
        raise ValueError(f"its SHA-256 is {found}, not {sha256}")


def download(url: str, target: Path, check: Callable[[Path], None], page: str | None = None) -> None:
    """Save `url` as `target`, unless `check` raises ValueError. `page` is where a person would look."""
    note(f"Downloading {target.name} from {url}")
    with staged(target) as partial:
        try:
            # Some portals refuse Python's default agent.
            request = Request(url, headers={"User-Agent": "nestgam"})
            with urlopen(request, timeout=TIMEOUT_SECONDS) as response, partial.open("wb") as stream:
                shutil.copyfileobj(response, stream)
                promised = response.headers.get("Content-Length")
            # urllib takes a dropped connection for the end of the file.
            if promised and partial.stat().st_size != int(promised):
                raise ValueError(f"only {partial.stat().st_size:,} of {int(promised):,} bytes arrived")
            check(partial)
        except (OSError, HTTPException, ValueError) as error:
            raise InputError(
                f"Could not download {url}: {error}.\n"
                f"Get {target.name} by hand from {page or url}, save it as {target}, and run this again."
            ) from error
