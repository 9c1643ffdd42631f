"""A file's text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from nestgam_cli.errors import InputError
from nestgam_cli.tables.sources import reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FALLBACK = "nestgam.windows-1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    """Byte by byte, so that one stray byte in an unused column leaves the UTF-8 elsewhere alone."""
    stray = error.object[error.start : error.start + 1]
    return stray.decode("cp1252", "ignore") or stray.decode("latin-1"), error.start + 1


codecs.register_error(_FALLBACK, _as_windows_1252)


@contextmanager
def _open_bytes(path: Path) -> Iterator[IO[bytes]]:
    with reading(path), ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        start = stream.peek(10)
        try:
            if start.startswith(b"\x1f\x8b"):
                stream = gzip.GzipFile(fileobj=stream)
            elif start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
                stream = bz2.BZ2File(stream)
            elif start.startswith(b"\xfd7zXZ"):
                stream = stack.enter_context(lzma.open(stream))
            elif start.startswith(b"PK\x03\x04"):
                stream = _only_member(stack.enter_context(zipfile.ZipFile(stream)), path)
            yield stream
        except (zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise EOFError(error) from error


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise InputError(f"{path} is an archive of {len(members)} files. Give one CSV, xlsx or Parquet file.")
    try:
        return archive.open(members[0])
    except RuntimeError as error:
        raise InputError(f"Cannot unpack {path}: {error}.") from error


def detect_encoding(path: Path, stated: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. A byte-order mark outranks the spec."""
    with _open_bytes(path) as stream:
        start = stream.read(4096)
        marked = next((encoding for mark, encoding in _MARKS if start.startswith(mark)), None)
        if marked or stated:
            return str(marked or stated), False
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
            return ("utf-16-be" if even > odd else "utf-16-le"), False
        decoder = codecs.getincrementaldecoder("utf-8")()
        try:
            while start:
                decoder.decode(start)
                start = stream.read(1 << 22)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return "utf-8", True
    return "utf-8", False


@contextmanager
def open_text(path: Path, encoding: str, guessed: bool) -> Iterator[IO[str]]:
    """The text, with every kind of line ending as a newline."""
    with _open_bytes(path) as stream:
        try:
            with io.TextIOWrapper(stream, encoding, _FALLBACK if guessed else "strict") as text:
                yield text
        except UnicodeError as error:
            raise InputError(
                f"{path} is not {encoding.removesuffix('-sig')} throughout. "
                "Set data.csv.encoding, or save the file again as UTF-8."
            ) from error
