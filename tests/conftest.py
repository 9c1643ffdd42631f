"""Fixtures that tests of every layer share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# The suite runs in several processes, each of which should keep to one core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared_data():
    """A function from a path within the optional real data to the file; it skips where that is absent."""

    def find(relative):
        path = ROOT.parent / "shared" / "data" / relative
        if not path.exists():
            pytest.skip(f"the real data {relative} is not beside the checkout")
        return path

    return find


@pytest.fixture(scope="session")
def nestgam():
    """Runs the command in a new process, and checks its exit status and that it shows no traceback."""

    def run(*arguments, status=0, cwd=None, env=None):
        command = [sys.executable, "-m", "nestgam_cli", *map(str, arguments)]
        environment = os.environ | {key: str(value) for key, value in (env or {}).items()}
        done = subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=environment)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
