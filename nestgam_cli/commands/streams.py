"""Standard output and error that may be full, closed, or unable to show every character."""

import codecs
import errno
import io
import sys
import unicodedata
from typing import Any

_PLAIN = "nestgam.plain"
_LOOK_ALIKES = {
    "─": "-",
    "−": "-",
    "–": "-",
    "—": "-",
    "…": "...",
    "≤": "<=",
    "≥": ">=",
    "×": "x",
    "±": "+/-",
    "°": "deg",
}
_LOOK_ALIKES |= dict.fromkeys("‘’", "'") | dict.fromkeys("“”", '"') | {"£": "GBP", "€": "EUR", "ß": "ss"}


def _plain_letter(letter: str) -> str:
    if letter in _LOOK_ALIKES:
        return _LOOK_ALIKES[letter]
    name = unicodedata.name(letter, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")):
        return name.split()[3].lower()
    return unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"


def _in_plain_letters(error: Any) -> tuple[bytes, int]:
    return "".join(map(_plain_letter, error.object[error.start : error.end])).encode("ascii"), error.end


codecs.register_error(_PLAIN, _in_plain_letters)


class Outlet(io.RawIOBase):
    """Keeps the first failure to write and drops what follows, so that the command still gives its warnings."""

    def __init__(self, target: Any, stops_with_reader: bool) -> None:
        self._target, self._stops_with_reader = target, stops_with_reader
        self._is_dropping = False
        self.failure: str | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._target is not None and self._target.isatty()

    def fileno(self) -> int:
        return super().fileno() if self._target is None else self._target.fileno()

    def write(self, data: Any) -> int:
        if self._is_dropping or not len(data):
            return len(data)
        try:
            if self._target is None:
                raise OSError(errno.EBADF, "it is closed")
            return self._target.write(data)
        except OSError as error:
            self._is_dropping = True
            if not (isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)):
                self.failure = error.strerror or str(error)
            elif self._stops_with_reader:
                raise BrokenPipeError(errno.EPIPE, "Broken pipe") from None
            return len(data)


def guard_streams() -> Outlet | None:
    """Replace both streams, and return stdout's outlet. Output to a file or a pipe is UTF-8 on every system."""
    outlets = {}
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is not getattr(sys, f"__{name}__"):
            continue  # whoever replaced it looks after it
        target = stream and getattr(stream.buffer, "raw", stream.buffer)
        outlet = outlets[name] = Outlet(target, stops_with_reader=name == "stdout")
        is_read_at_once = name == "stderr" or outlet.isatty()
        encoding = stream.encoding if stream and is_read_at_once else "utf-8"
        is_unbuffered = is_read_at_once or bool(stream and stream.write_through)
        setattr(sys, name, io.TextIOWrapper(io.BufferedWriter(outlet), encoding, _PLAIN, line_buffering=is_unbuffered))
    return outlets.get("stdout")
