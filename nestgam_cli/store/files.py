"""The files of a run, as bytes, and their meaning. Nothing read here is executed."""

import io
import json
import math
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from nestgam_cli.arrays import Array
from nestgam_cli.bases import BASES
from nestgam_cli.errors import InputError
from nestgam_cli.families import FAMILIES
from nestgam_cli.model.model import Model
from nestgam_cli.records import UnknownRecordError, decode, encode
from nestgam_cli.store.atomic import recover
from nestgam_cli.tables.writing import write_csv
from nestgam_cli.terms import TERMS
from nestgam_cli.transforms import TRANSFORMS

# Version 2 adds records and fields, each with a default that gives version 1's meaning, so one reader serves both.
FORMAT_VERSION = 2

SUMMARY = "summary.json"
MODEL, ARRAYS, CHECKSUMS = MODEL_FILES = ("model/model.json", "model/arrays.npz", "model/checksums.json")

_TEXT_COLUMNS = ["predictor", "term", "name", "parameter", "description"]
_GUARDED = re.compile(r"^'(?=[\t\r\n]|\s*[=+\-@＝＋－＠])")


def run_folder(position: int) -> str:
    """Where a stack keeps its copy of a run."""
    return f"run-{position + 1}"


def is_run(path: Path) -> bool:
    """Whether the directory is one of ours, even a damaged one."""
    try:
        if {"format_version", "versions"} <= json.loads((path / SUMMARY).read_bytes()).keys():
            return True
    except (OSError, ValueError, AttributeError, RecursionError):
        pass
    return all((path / name).is_file() for name in (MODEL, CHECKSUMS))


def damaged(path: Path | str, what: str) -> InputError:
    return InputError(f"The run {path} is damaged: {what}. Copy it again from its source, or refit it.")


def read_summary(path: Path) -> dict[str, Any]:
    """The summary of a run that this version can read."""
    recover(path)
    if not path.is_dir():
        hint = " Fit a spec first: nestgam fit SPEC." if path.suffix in (".yaml", ".yml") else ""
        raise InputError(f"{path} is not a run directory.{hint}" if path.exists() else f"There is no run {path}.")
    if not (path / SUMMARY).exists() and not is_run(path):
        raise InputError(f"{path} is not a run: it has no {SUMMARY}.")
    summary = parse(path, SUMMARY, read_bytes(path, SUMMARY))
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if not isinstance(version, int) or version < 1:
        raise damaged(path, f"{SUMMARY} has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"The run {path} has format version {version}, and this nestgam reads up to {FORMAT_VERSION}. "
            "It was written by a later release: upgrade nestgam."
        )
    checksums = summary.get("checksums")
    if not isinstance(checksums, dict) or checksums.get(SUMMARY) != _own_checksum(summary):
        raise damaged(path, f"{SUMMARY} has changed since it was written")
    return summary


def _own_checksum(summary: Mapping[str, Any]) -> int:
    """Of what it says, however that is laid out."""
    said = {key: value for key, value in summary.items() if key != "checksums"}
    return zlib.crc32(json.dumps(said, sort_keys=True).encode())


def read_bytes(path: Path, name: str) -> bytes:
    """A file as it was written: half a table still parses, so only a checksum can tell."""
    content = _contents(path, name)
    if name != SUMMARY and name not in MODEL_FILES:
        expected = read_summary(path)["checksums"].get(name)
        if expected != _checksum(name, content):
            raise damaged(path, f"{name} has changed since it was written")
    return content


def _checksum(name: str, content: bytes) -> int:
    """Git and some transfers rewrite the ends of lines, which does no harm."""
    return zlib.crc32(content if name.endswith(".parquet") else content.replace(b"\r\n", b"\n"))


def _file_checksum(path: Path) -> int:
    if path.suffix != ".parquet":
        return _checksum(path.name, path.read_bytes())
    checksum = 0
    with path.open("rb") as stream:  # it may be as large as the data
        while piece := stream.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _contents(path: Path, name: str) -> bytes:
    try:
        return (path / name).read_bytes()
    except FileNotFoundError:
        raise damaged(path, f"{name} is missing") from None
    except OSError as error:
        raise InputError(f"{path / name} cannot be read: {error.strerror}.") from error


def to_json(value: Any) -> str:
    """Strict JSON: an infinite score becomes the largest float, and an undefined one null."""

    def finite(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: finite(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return [finite(each) for each in item]
        if isinstance(item, float) and not math.isfinite(item):
            return None if math.isnan(item) else float(np.nan_to_num(item))
        return item.item() if isinstance(item, np.generic) else item

    return json.dumps(finite(value), indent=2, ensure_ascii=False)


def write(path: Path, value: Any) -> None:
    """By the file's suffix; bytes are written as they are. The summary comes last, and vouches for the others."""
    path.parent.mkdir(exist_ok=True)
    if path.name == SUMMARY:
        beside = sorted(each for each in path.parent.iterdir() if each.is_file() and each != path)
        checksums = {each.name: _file_checksum(each) for each in beside}
        value = {**value, "checksums": checksums | {SUMMARY: _own_checksum(json.loads(to_json(value)))}}
    if isinstance(value, bytes):
        path.write_bytes(value)
    elif path.suffix == ".csv":
        write_csv(value, path)
    elif path.suffix == ".parquet":
        table = pa.Table.from_pandas(value, preserve_index=value.index.name is not None, nthreads=1)
        text = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
        pq.write_table(
            table,
            path,
            use_dictionary=text,
            write_statistics=False,
            compression=dict.fromkeys(text, "snappy"),
        )
    else:
        path.write_text(to_json(value) + "\n" if path.suffix == ".json" else value, encoding="utf-8")


def parse(path: Path | str, name: str, content: bytes) -> Any:
    try:
        if name.endswith(".json"):
            return json.loads(content)
        if name.endswith(".parquet"):
            return pq.ParquetFile(io.BytesIO(content)).read().to_pandas()
        return _parse_csv(content) if name.endswith(".csv") else content.decode()
    except (ValueError, OSError, RecursionError, KeyError, pa.ArrowException) as error:
        raise damaged(path, f"{name} cannot be read ({str(error).strip()})") from None


def _parse_csv(content: bytes) -> pd.DataFrame:
    """Numbers come back to the last digit, and text without the apostrophe that guards it in a spreadsheet."""
    cells = arrow_csv.read_csv(
        io.BytesIO(content),
        arrow_csv.ReadOptions(use_threads=False),
        arrow_csv.ParseOptions(newlines_in_values=True),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(_TEXT_COLUMNS, pa.string())),
    )
    table = cells.to_pandas().astype({field.name: float for field in cells.schema if pa.types.is_null(field.type)})
    for column in table.columns.intersection(_TEXT_COLUMNS):
        table[column] = pd.Series([_GUARDED.sub("", text) for text in table[column]], dtype=str)
    return table


def model_files(model: Model) -> dict[str, bytes]:
    arrays: dict[str, Array] = {}
    text = json.dumps(encode(model, arrays)).encode()
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    files = {MODEL: text, ARRAYS: packed.getvalue()}
    return files | {CHECKSUMS: json.dumps({name: zlib.crc32(content) for name, content in files.items()}).encode()}


def read_model(path: Path | str, files: Mapping[str, bytes]) -> Model:
    checksums = parse(path, CHECKSUMS, files[CHECKSUMS])
    for name in (MODEL, ARRAYS):
        if not isinstance(checksums, dict) or checksums.get(name) != zlib.crc32(files[name]):
            raise damaged(path, f"{name} does not match {CHECKSUMS}")
    data = parse(path, MODEL, files[MODEL])
    TERMS.built_in()
    TRANSFORMS.built_in()
    try:
        with np.load(io.BytesIO(files[ARRAYS]), allow_pickle=False) as packed:
            arrays = dict(packed)
        try:
            model = decode(data, arrays)
        except UnknownRecordError:
            for registry in (TERMS, TRANSFORMS, BASES):
                registry.all()
            model = decode(data, arrays)
        if model.family_name not in FAMILIES.built_in() and model.family_name not in FAMILIES.all():
            raise UnknownRecordError(f"family.{model.family_name}")
    except UnknownRecordError as error:
        noun, _, name = str(error).partition(".")
        raise InputError(
            f"The run {path} needs the {noun} '{name}', which is not installed. Install the plug-in that provides it."
        ) from None
    except InputError:
        raise
    except Exception as error:
        raise damaged(path, f"model/ does not describe a model ({error})") from None
    return model
