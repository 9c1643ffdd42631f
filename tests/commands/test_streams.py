"""Standard input, and output that is full, closed or not UTF-8."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from nestgam_cli import examples
from nestgam_cli.commands.output import check_is_no_input, csv_keys
from nestgam_cli.commands.streams import Outlet
from nestgam_cli.errors import InputError
from nestgam_cli.support import machine

ROWS = "rate,x,y\n" + "".join(f"{'-5 to 0' if at % 2 else 'Łódź'},{at},{at % 2 + at % 5 / 10}\n" for at in range(40))


def run(*arguments, **how):
    command = [sys.executable, "-m", "nestgam_cli", *arguments]
    return subprocess.run(command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | how, timeout=120)


def test_a_table_is_piped_through_fit_and_predict_on_a_windows_code_page(tmp_path):
    (tmp_path / "spec.yaml").write_text("{data: absent.csv, response: y, predictors: {mu: {r: {factor: rate}}}}")
    how = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": "cp1252"}}
    fitted = run("fit", "spec.yaml", "--data", "-", input=ROWS.encode(), **how)
    assert fitted.returncode == 0, fitted.stderr
    assert "───" in fitted.stdout.decode() and "Łódź" in fitted.stdout.decode()
    first = run("predict", "runs/spec", "-", "--keep", "rate", input=ROWS.encode(), **how)
    again = run("predict", "runs/spec", "-", "--keep", "rate", input=first.stdout, **how)
    assert b"'-5 to 0" in first.stdout
    assert (again.stdout, again.stderr) == (first.stdout, b"")


def test_a_message_is_spelt_in_the_letters_that_the_console_has(tmp_path):
    done = run("summary", "ω≥é", cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert b"omega>=e" in done.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
def test_a_full_or_closed_output_is_a_fault_with_a_message():
    with open("/dev/full", "wb") as full:
        done = run("schema", stdout=full)
    assert (done.returncode, done.stderr) == (2, b"error: Cannot write the output: No space left on device.\n")
    done = run("--version", stdout=None, preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (2, b"error: Cannot write the output: it is closed.\n")


def test_a_closed_outlet_fails_only_when_written_to():
    outlet = Outlet(None, stops_with_reader=False)
    assert (outlet.write(b""), outlet.failure, outlet.isatty()) == (0, None, False)
    assert (outlet.write(b"word"), outlet.failure) == (4, "it is closed")


def test_a_full_disk_names_the_example_directory(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(InputError, match=r"Cannot write .*here: No space"):
        examples.find("lucas").write(tmp_path / "here")


def test_memory_is_found_without_sysconf(monkeypatch):
    expected = machine.memory_bytes()
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert 1e8 < machine.memory_bytes.__wrapped__() == expected < 1e15


def test_keys_on_the_command_line_take_their_types():
    assert csv_keys(["header=4", "codes=T:0.01,M:0"]) == {"header": 4, "codes": {"T": 0.01, "M": 0}}
    with pytest.raises(InputError, match="--csv header takes a whole number"):
        csv_keys(["header=top"])


def test_an_output_may_not_overwrite_one_of_several_inputs(tmp_path):
    (tmp_path / "a.csv").write_text(ROWS)
    for source in (tmp_path, tmp_path / "*.csv"):
        with pytest.raises(InputError, match="would overwrite"):
            check_is_no_input(tmp_path / "a.csv", [source])
