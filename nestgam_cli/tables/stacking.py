"""Several files as one table: each one's rows in turn, with their columns matched by name."""

import hashlib
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nestgam_cli.errors import InputError
from nestgam_cli.tables.arrow import TEXT
from nestgam_cli.tables.cells import simplified
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.layout import folded
from nestgam_cli.tables.sources import Source

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"  # the folder of rows whose key is missing

Heading = tuple[str, int]  # a name, and how many of that name come before it in the file


def stacked(name: str, parts: dict[Path, Source]) -> Source:
    """`parts` are keyed by their paths within the folder. One such as year=2023/0.parquet gives the column year."""
    sources = [_with_partitions(path, source) for path, source in parts.items()]
    places = _matched(sources)
    headings = list(dict.fromkeys(heading for own in places for heading in own))
    for source, own in zip(sources, places):
        if 2 * len(own.keys() & places[0].keys()) <= max(len(own), len(places[0])):
            raise InputError(
                f"{sources[0].name} and {source.name} have different columns, so they are not parts of one table. "
                "Give one file, or a pattern that matches only the parts."
            )
    conventions, doubts = _shared_conventions(sources), dict[int, str]()

    def cells(place: int) -> pa.Array:
        pieces = []
        for path, source, own in zip(parts, sources, places):
            at = own.get(headings[place])
            pieces.append(pa.nulls(len(source.numbers)) if at is None else source.cells(at))
            if at is None and len(source.numbers):
                doubts.setdefault(place, f"{path} is the first file that lacks it. Such rows are read as missing.")
            elif at in source.doubts:
                doubts.setdefault(place, f"in {path}, {source.doubts[at]}")
        return _joined(pieces, conventions)

    @cache
    def digest() -> str:
        listed = "".join(f"{path.as_posix()} {source.digest()}\n" for path, source in parts.items())
        return hashlib.sha256(listed.encode(errors="replace")).hexdigest()

    counts = [len(source.numbers) for source in sources]
    gap = next((source for source in sources if source.first_skipped), None)
    return Source(
        name,
        [heading for heading, _ in headings],
        conventions,
        cells,
        np.concatenate([source.numbers for source in sources]),
        digest,
        sources[0].unit,
        _gathered_notes(sources) + _copies(parts),
        first_skipped=gap.first_skipped if gap else None,
        doubts=doubts,
        files=np.repeat(np.array([str(path) for path in parts], dtype=object), counts),
    )


def _partitions(path: Path) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in path.parent.parts if "=" in folder[1:])
    return {unquote(key): unquote(value) for key, _, value in pairs}


def _with_partitions(path: Path, source: Source) -> Source:
    added = {key: value for key, value in _partitions(path).items() if key not in source.header}
    values, width = list(added.values()), len(source.header)

    def cells(place: int) -> pa.Array:
        if place < width:
            return source.cells(place)
        value = values[place - width]
        return pa.repeat(pa.scalar(None if value == _NO_PARTITION else value, TEXT), len(source.numbers))

    return replace(source, header=[*source.header, *added], cells=cells)


def _matched(sources: list[Source]) -> list[dict[Heading, int]]:
    """Each file's columns, spelt as the first file to have them spells them."""
    spellings: dict[str, str] = {}
    places = []
    for source in sources:
        alike, seen = Counter(map(folded, set(source.header))), Counter[str]()
        own = {}
        for place, written in enumerate(source.header):
            name = spellings.setdefault(folded(written), written) if alike[folded(written)] == 1 else written
            own[name, seen[name]] = place
            seen[name] += 1
        places.append(own)
    return places


def _shared_conventions(sources: list[Source]) -> Conventions:
    """The files are surveyed as one, so that one month's rows settle another's. They must then be written alike."""
    every = [source.conventions for source in sources]
    marks = {source.conventions.decimal: source for source in sources if source.conventions.decimal}
    separators = {source.conventions.semicolons: source for source in sources if len(source.header) > 1}
    for what, found in (("decimal marks", marks), ("delimiters", separators)):
        if len(found) > 1 and not every[0].options.decimal:
            one, other = found.values()
            raise InputError(
                f"{one.name} and {other.name} have different {what}, so their numbers may not be written alike. "
                "Save them the same way or, if they share a decimal mark, give it as data.csv.decimal."
            )
    guessed = any(each.guessed_encoding for each in every)
    return replace(every[0], decimal=next(iter(marks)) if len(marks) == 1 else None, guessed_encoding=guessed)


def _joined(pieces: list[pa.Array], conventions: Conventions) -> pa.Array:
    filled = [piece for piece in pieces if piece.null_count < len(piece)] or pieces[:1]
    if len({piece.type for piece in filled}) > 1:
        pieces = [simplified(piece) for piece in pieces]
        filled = [piece for piece in pieces if piece.null_count < len(piece)]
    kinds = {piece.type for piece in filled}
    if len(kinds) == 1:
        kind = kinds.pop()
    elif all(map(pa.types.is_integer, kinds)) and pa.uint64() not in kinds:
        kind = pa.int64()
    else:
        kind = pa.float64() if all(pa.types.is_integer(each) or pa.types.is_floating(each) for each in kinds) else TEXT
    options = conventions.options
    has_commas = (options.decimal or conventions.decimal) == "," or options.thousands == "."

    def converted(piece: pa.Array) -> pa.Array:
        if piece.null_count == len(piece):
            return pa.nulls(len(piece), kind)
        cast = piece if piece.type == kind else pc.cast(piece, kind, safe=False)
        is_respelt = has_commas and kind == TEXT and pa.types.is_floating(piece.type)
        return pc.replace_substring(cast, ".", ",") if is_respelt else cast

    return pa.concat_arrays([converted(piece) for piece in pieces])


def _gathered_notes(sources: list[Source]) -> list[str]:
    """A note that many files give is told once."""
    names: dict[str, list[str]] = {}
    for source in sources:
        for note in source.notes:
            names.setdefault(note.removeprefix(source.name), []).append(note)
    return [
        first + (f" So it is in {len(rest):,} more of the files." if rest else "") for first, *rest in names.values()
    ]


def _copies(parts: dict[Path, Source]) -> list[str]:
    """As when a month was downloaded twice."""
    alike: dict[tuple[object, ...], list[Source]] = {}
    for path, source in parts.items():
        if len(source.numbers):
            alike.setdefault((len(source.numbers), *_partitions(path).items()), []).append(source)
    notes = []
    for sources in (each for each in alike.values() if len(each) > 1):
        first: dict[str, str] = {}
        for source in sources:
            if (original := first.setdefault(source.digest(), source.name)) != source.name:
                notes.append(f"{source.name} is a copy of {original}, so its rows count twice. Remove one.")
    return notes
