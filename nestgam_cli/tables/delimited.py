"""CSV and its relatives, split into cells of text.

The file is read in blocks of lines. Arrow splits a block whose every line is one full row; Python's
reader, which can say where a row starts, takes the rest. Whole files and batches share these blocks.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from nestgam_cli.arrays import Array
from nestgam_cli.errors import InputError
from nestgam_cli.tables import layout
from nestgam_cli.tables.arrow import TEXT, flat, to_mask
from nestgam_cli.tables.conventions import Conventions
from nestgam_cli.tables.decoding import detect_encoding, open_text
from nestgam_cli.tables.escapes import unescaped
from nestgam_cli.tables.marks import file_mark
from nestgam_cli.tables.number_text import number_pattern
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.sources import Source, file_digest
from nestgam_cli.tables.survey import Survey

BLOCK_CHARACTERS = 1 << 22
_LONGEST_CELL = 1 << 24
_NO_DELIMITER = "\x1f"  # for a file of one column


def _records(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _detect_delimiter(lines: list[str], suffixes: list[str]) -> str:
    lines = [line for line in lines if line.strip() and not line.startswith("# ")] or lines
    comma_number = re.compile(f"{number_pattern(',')}|{number_pattern('.')}|NA").fullmatch
    alone = not re.search("[,;\t|]", lines[0]) and ".csv" in suffixes
    if alone and all(comma_number(line.strip().strip('"')) for line in lines[1:]):
        return _NO_DELIMITER

    def merit(delimiter: str) -> tuple[int, int]:
        widths = [len(row) for row in _records(lines, delimiter)]
        split = Counter(width for width in widths if width > 1)
        later = widths[len(widths) // 2 :]
        if not split or (widths[0] == 1 and 2 * sum(width > 1 for width in later) <= len(later)):
            return 0, 0
        # Decimal commas and a title's commas split lines too, but leave the header between them whole.
        first = next(at for at, width in enumerate(widths) if width > 1)
        return max(split.total() - 2 * widths[first:].count(1), 1), max(split.values())

    best = max("\t;,|", key=merit)
    if merit(best)[0]:
        return best
    spaced = {len(row) for row in _records([line.strip() for line in lines], " ")}
    return " " if ".csv" not in suffixes and min(spaced) > 1 and len(spaced) <= 2 else _NO_DELIMITER


def _unescaped(cells: pa.Array) -> pa.Array:
    guarded = pc.starts_with(cells, "'")
    if not pc.any(guarded).as_py():
        return cells
    texts = [unescaped(text) for text in cells.filter(guarded).to_pylist()]
    return pc.replace_with_mask(cells, guarded, pa.array(texts, TEXT))


class DelimitedFile:
    def __init__(self, path: Path, options: CsvOptions, name: str | None = None) -> None:
        self.path, self.name, self.notes = path, name or str(path), list[str]()
        self.encoding, self.guessed = detect_encoding(path, options.encoding)
        with self._text() as stream:
            lines = list(islice(stream, (options.header or 0) + layout.SAMPLE_ROWS))
        self._check_is_table(lines)
        stated = re.fullmatch(r'"?sep=([^"\n])"?[,;\t]*\n', lines[0])
        if stated:
            lines[0] = "\n"
        if options.header:
            line = lines[options.header - 1].split() if options.header <= len(lines) else None
            layout.check_stated_header(line, f"line {options.header} of {self.name}")
            lines[: options.header - 1] = ["\n"] * (options.header - 1)
        try:
            self.delimiter = options.delimiter or (
                stated[1] if stated else _detect_delimiter(lines, [s.lower() for s in path.suffixes])
            )
            sample = self._find_header(lines, options)
        except csv.Error as error:
            raise InputError(f"Cannot read {self.name} as CSV: {error}.") from error
        mark = file_mark(zip_longest(*sample, fillvalue=""))
        self.conventions = Conventions(options, mark, self.delimiter == ";", self.guessed)
        self.digest = cache(lambda: file_digest(path))
        self._first_empty: int | None = None  # a line of empty cells
        self._last_line = 0  # of the rows read so far

    def _text(self) -> Any:
        return open_text(self.path, self.encoding, self.guessed)

    def _check_is_table(self, lines: list[str]) -> None:
        start = "".join(lines[:20]).lstrip()
        if not any(line.strip() for line in lines):
            raise InputError(f"{self.name} is empty. A table needs a header and rows.")
        is_binary = start.rstrip("\0").count("\0") > 2 + len(start) // 500
        if is_binary or re.match(r'(?i)<(!doctype|html|\?xml|table)|\[?\s*\{\s*"', start):
            raise InputError(f"{self.name} is not a table in CSV, xlsx or Parquet. Save it as one of these.")

    def _find_header(self, lines: list[str], options: CsvOptions) -> list[list[str]]:
        """Sets the header and the number of lines above the data, and returns the rows that follow."""
        reader = _records(lines, self.delimiter)
        numbered = [(row, reader.line_num) for row in reader]
        rows = [row for row, _ in numbered]
        at = options.header - 1 if options.header else layout.find_header(rows)
        if at is None:
            raise InputError(f"{self.name} is empty. A table needs a header and rows.")
        header, self.skipped = numbered[at]
        body = [row for row in rows[at + 1 :] if row]
        if self.skipped - (numbered[at - 1][1] if at else 0) > 1:
            self._check_quotes(lines[numbered[at - 1][1] if at else 0 : self.skipped], self.skipped, last=True)
        if any(cell.strip() for row in rows[:at] for cell in row):
            self.notes.append(layout.header_note(f"{self.name}: line {self.skipped}"))
        heading_line = self.skipped
        units = layout.count_units_rows(body, options)
        for _, line in [each for each in numbered[at + 1 :] if each[0]][:units]:
            self.skipped = line
            if options.units_rows is None:
                self.notes.append(layout.units_note(f"{self.name}: line {self.skipped}"))
        body = body[units:]
        if body and all(len(row) == len(header) + 1 for row in body) and any(row[-1].strip() for row in body):
            # R's write.table gives its row names no heading at all.
            first = [row[0] for row in body]
            quoted = all(line.startswith('"') for line in lines[self.skipped : self.skipped + 1])
            if len(set(first)) == len(first) and (quoted or first[:3] == ["1", "2", "3"]):
                header = ["", *header]
        if all(map(layout.is_value, header)) and not options.header:
            self.notes.append(f"{self.name}: line {heading_line} is read as the header, but looks like data.")
        self.header = layout.column_names(header)
        return body

    def _check_quotes(self, lines: list[str], line: int, last: bool = False) -> None:
        """A quote left open swallows the rows after it, up to the next quote."""
        try:
            list(_records(lines, self.delimiter, strict=True))
        except csv.Error:
            line = line - len(lines) + 1 if last else line
            raise InputError(
                f'{self.name}, line {line}: a quote (") opens and is not closed. Close or remove it.'
            ) from None

    def blocks(self) -> Iterator[tuple[pa.Table, Array]]:
        """Cells and their line numbers, without empty rows."""
        with self._text() as stream:
            line = sum(1 for _ in islice(stream, self.skipped))
            last: list[str] = []
            while text := stream.read(BLOCK_CHARACTERS) + stream.readline():
                text = text.rstrip("\x1a\0")  # old programs end a file with these
                text += "" if text.endswith("\n") else "\n"
                cells, numbers, count = self._split_regular(text) or self._split_any(text, stream, line)
                numbers, line = numbers + line, line + count
                if "'" in text:
                    cells = pa.table([_unescaped(flat(column)) for column in cells.columns], names=cells.column_names)
                if len(self.header) > 1:
                    cells, numbers = self._without_empty_rows(cells, numbers)
                if len(numbers):
                    last, self._last_line = [column[-1].as_py() for column in cells.columns], numbers[-1]
                    yield cells, numbers
            if layout.is_total(last):
                self._note(f"line {self._last_line} looks like a row of totals, and is read as data. Delete it if so.")

    def _without_empty_rows(self, cells: pa.Table, numbers: Array) -> tuple[pa.Table, Array]:
        empty = np.ones(len(cells), dtype=bool)
        for column in cells.columns:
            empty &= to_mask(pc.equal(pc.utf8_trim_whitespace(flat(column)), ""))
            if not empty.any():
                return cells, numbers
        self._first_empty = self._first_empty or int(numbers[empty][0])
        return cells.filter(pa.array(~empty)), numbers[~empty]

    def _note(self, note: str) -> None:
        if f"{self.name}: {note}" not in self.notes:
            self.notes.append(f"{self.name}: {note}")

    def _split_regular(self, text: str) -> tuple[pa.Table, Array, int] | None:
        delimiter = self.delimiter
        if len(self.header) == 1 or delimiter == " " or not delimiter.isascii() or text[0] == "\ufeff":
            return None
        if f'{delimiter} "' in text or '\n "' in text or text.startswith(' "') or '  "' in text:
            return None
        names = [str(place) for place in range(len(self.header))]
        try:
            list(_records([text[text.rfind("\n", 0, -1) + 1 :]], delimiter, strict=True))
            cells = pyarrow.csv.read_csv(
                pa.py_buffer(text.encode()),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
                pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
            )
        except (pa.ArrowInvalid, csv.Error):
            return None
        count = text.count("\n")
        return (cells, np.arange(1, count + 1), count) if len(cells) == count else None

    def _split_any(self, text: str, rest: IO[str], before: int) -> tuple[pa.Table, Array, int]:
        width, count, rows, numbers = len(self.header), text.count("\n"), [], []
        taken: list[str] = []

        def lines() -> Iterator[str]:
            for line in chain(io.StringIO(text), iter(rest.readline, "")):
                taken.append(line)
                yield line

        reader = _records(lines(), self.delimiter)
        while reader.line_num < count:
            start = reader.line_num + 1
            taken.clear()
            try:
                row = next(reader)
            except csv.Error:
                row = ["\n"]
            if len(taken) > 1 or (row and row[-1].endswith("\n")):
                self._check_quotes(taken, before + start)
            if not taken[0].strip():
                continue
            if len(row) != width:
                if taken[0].startswith("#") and len(row) < width:
                    continue
                row = self._fitted(row, before + start)
            rows.append(row)
            numbers.append(start)
        columns = [pa.array(column, TEXT) for column in (zip(*rows) if rows else [()] * width)]
        cells = pa.table(columns, names=[str(place) for place in range(width)])
        return cells, np.array(numbers, dtype=int), reader.line_num

    def _fitted(self, row: list[str], line: int) -> list[str]:
        width = len(self.header)
        if any(cell.strip() for cell in row[width:]):
            raise InputError(
                f"{self.name}, line {line} has {len(row)} cells where the header has {width}. "
                f"Put quotes around a value that holds {self.delimiter!r}, "
                "or set data.csv.delimiter if that is not the separator."
            )
        named = len(row) < width and not self.header[len(row)].startswith("unnamed_")
        if named and "".join(row).strip() and not any("fewer cells" in note for note in self.notes):
            self._note(
                f"line {line} is the first with fewer cells than the header ({len(row)} of {width}). "
                "The last columns of such lines are read as missing."
            )
        return row[:width] + [""] * (width - len(row))

    def _source(self, blocks: list[tuple[pa.Table, Array]]) -> Source:
        tables = [cells for cells, _ in blocks]

        def column(place: int) -> pa.Array:
            return flat(pa.chunked_array([part for table in tables for part in table[place].chunks], TEXT))

        numbers = np.concatenate([np.zeros(0, dtype=int), *(numbers for _, numbers in blocks)])
        source = Source(self.name, self.header, self.conventions, column, numbers, self.digest, "line", self.notes)
        if self._first_empty and self._first_empty < self._last_line:
            source.first_skipped = self._first_empty
        return source

    def whole(self) -> Source:
        return self._source(list(self.blocks()))

    def batches(self, rows: int) -> Iterator[Source]:
        """A first pass surveys every column, and finds any broken line before a row is given out."""
        surveys, count = [Survey() for _ in self.header], 0
        blocks = self.blocks()
        opening = list(islice(blocks, 2))
        if len(opening) < 2:
            yield self._source(opening)
            return
        for cells, _ in chain(opening, blocks):
            count += len(cells)
            for survey, column in zip(surveys, cells.columns):
                survey.add(flat(column), self.conventions)
        del opening
        start, held, waiting = 0, 0, []
        for cells, numbers in self.blocks():
            while len(numbers):
                size = min(rows - held, len(numbers))
                waiting.append((cells.slice(0, size), numbers[:size]))
                cells, numbers, held = cells.slice(size), numbers[size:], held + size
                if held == rows or start + held == count:
                    source = self._source(waiting)
                    source.start, source.survey = start, surveys.__getitem__
                    yield source
                    start, held, waiting = start + held, 0, []
