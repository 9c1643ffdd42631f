"""The warnings that reading and evaluating rows give."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager


class Notes(Counter[str]):
    """Each warning, and the number of rows that it is about."""

    def warn(self, message: str, count: int = 0) -> None:
        self[message] += count

    def recount(self, message: str, change: int) -> None:
        """Change a warning's number of rows, and withdraw it if none is left."""
        self[message] += change
        if self[message] <= 0:
            del self[message]

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Drop the warnings given within, as when rows that have given theirs are evaluated again."""
        before = dict(self)
        try:
            yield
        finally:
            self.clear()
            self.update(before)
