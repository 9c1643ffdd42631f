"""What the two commands share: notes on stderr, and status 2 for a fault that the user can mend."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from nestgam_cli.errors import InputError


def note(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def faults_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        note(str(error))
        raise SystemExit(2) from error
    except ModuleNotFoundError as error:
        note(f"Preparing the paper's data needs {error.name}: pip install -e '.[paper]'")
        raise SystemExit(2) from error
