"""Fit the nested house-price model to a London table, leaving out the factors that the table lacks."""

import argparse
import json
import sys
from pathlib import Path

import pyarrow.parquet as pq

from nestgam_cli import commands
from nestgam_cli.errors import InputError
from nestgam_cli.spec.reader import read_spec
from preparation.console import faults_reported, note
from preparation.houses import FACTORS
from studies.runner import ROOT, SPECS, require, settings

NESTED = SPECS / "houses" / "nested.yaml"
TABLE = ROOT / "data" / "london" / "postcodes.parquet"


def on_table(table: Path) -> list[str]:
    """The overrides that fit any of the house specs to this table."""
    try:
        columns = pq.read_schema(require(table, "`make houses` prepares one.")).names
    except ValueError as error:
        raise InputError(f"{table} is not a Parquet table: {error}") from error
    absent = [factor for factor in FACTORS if factor not in columns]
    dropped = [
        f"{predictor}.{name}"
        for predictor, terms in read_spec(NESTED).predictors.items()
        for name, term in terms.items()
        if set(getattr(term, "factor", ())) & set(absent)
    ]
    if dropped:
        note(f"{table.name} has no {', '.join(absent)}: fitting without the terms {', '.join(dropped)}.")
    return [f"data.path={json.dumps(str(table), ensure_ascii=False)}", *(f"predictors.{key}=null" for key in dropped)]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m studies.houses", description=__doc__, epilog="Other options go to `nestgam fit`."
    )
    parser.add_argument("--table", type=Path, default=TABLE, help="default: the one that `make houses` prepares")
    parser.add_argument("--spec", type=Path, default=NESTED, help="default: specs/houses/nested.yaml")
    options, others = parser.parse_known_args(arguments)
    with faults_reported():
        sys.argv[1:] = ["fit", str(options.spec), *settings(on_table(options.table)), *others]
    commands.main()


if __name__ == "__main__":
    main()
