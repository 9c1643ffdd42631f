"""A line on a terminal that counts finished fits. It needs no thread, so workers can be forked beside it."""

import shutil
import sys
import time
from collections.abc import Callable

_BAR = 20


class ProgressLine:
    def __init__(self, noun: str, quiet: bool) -> None:
        self._noun, self._is_shown, self._text = noun, not quiet and sys.stderr.isatty(), ""
        self._first: tuple[float, int] | None = None  # when work began, and how much was done before

    def __enter__(self) -> "ProgressLine":
        self._draw("Reading the data")
        return self

    def __exit__(self, *_: object) -> None:
        self._draw("")

    def show(self, done: int, total: int) -> None:
        began, before = self._first = self._first or (time.monotonic(), done)
        text = f"[{'#' * (_BAR * done // total):.<{_BAR}}] {done:,} of {total:,} {self._noun}"
        if before < done < total:
            minutes, seconds = divmod(round((time.monotonic() - began) * (total - done) / (done - before)), 60)
            text += f", about {minutes}:{seconds:02} to go"
        self._draw(text)

    def above(self, write: Callable[[str], None]) -> Callable[[str], None]:
        """`write`, with the line out of its way."""

        def clear_and_write(message: str) -> None:
            text = self._text
            self._draw("")
            write(message)
            self._draw(text)

        return clear_and_write

    def _draw(self, text: str) -> None:
        if self._is_shown:
            text = text[: shutil.get_terminal_size().columns - 1]
            print(f"\r{' ' * len(self._text)}\r{text}", end="", file=sys.stderr, flush=True)
            self._text = text
