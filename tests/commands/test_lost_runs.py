"""A run is written whole or not at all, and a damaged one gets a clear message."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from nestgam_cli.run import FILES
from nestgam_cli.store.files import MODEL_FILES, SUMMARY

pytestmark = pytest.mark.usefixtures("project")

# The real command, forked for each stage once it has fitted. Each child goes on to write, and is signalled
# just before its n-th change to the files; the parent then reports what a reader finds.
INTERRUPTED = """
import itertools, os, signal, sys
import nestgam_cli
from nestgam_cli.commands import main
from nestgam_cli.run import Run

signal.signal(signal.SIGINT, signal.default_int_handler)
how, save, earlier = getattr(signal, sys.argv[1]), Run.save, nestgam_cli.load("run")
sys.argv[1:] = "fit model.yaml --out run --force --quiet --set predictors.mu.a=null".split()

def count(event, arguments):
    global stage
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
    if writes or event in ("os.rename", "os.mkdir", "os.rmdir", "ctypes.dlsym"):
        stage -= 1
        if stage == 0:
            os.kill(os.getpid(), how)

def save_in_children(*given):
    global stage
    for stage in itertools.count(1, 1 if how == signal.SIGKILL else 4):
        if (child := os.fork()) == 0:
            sys.addaudithook(count)
            return save(*given)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        found = nestgam_cli.load("run")
        print(status, len(found.terms), len(list(found.model.terms())), flush=True)
        if status == 0:
            os._exit(0)
        save(earlier, "run", force=True)

Run.save = save_in_children
try:
    main()
except SystemExit as ended:
    os._exit(ended.code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded BLAS")
@pytest.mark.parametrize(("how", "status"), [("SIGKILL", "-9"), ("SIGINT", "130")])
def test_a_fit_stopped_at_any_stage_of_writing_leaves_a_whole_run(how, status):
    done = subprocess.run([sys.executable, "-c", INTERRUPTED, how], capture_output=True, text=True, timeout=300)
    assert "Traceback" not in done.stderr, done.stderr
    *stopped, last = [line.split() for line in done.stdout.splitlines()]
    assert last == ["0", "2", "2"]
    assert {each[0] for each in stopped} == {status}
    assert {tuple(each[1:]) for each in stopped} <= {("3", "3"), ("2", "2")}
    assert sum(each[1] == "3" for each in stopped) > (len(FILES) if how == "SIGKILL" else 2)
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_a_full_disk_leaves_the_earlier_run(command, monkeypatch):
    def full(*_, **__):
        raise OSError(28, os.strerror(28))

    earlier = command("summary", "run").out
    with monkeypatch.context() as patch:
        patch.setattr("pyarrow.parquet.write_table", full)
        assert "disk is full" in command("fit", "model.yaml", "--out", "run", "--force", status=2).err
    assert command("summary", "run").out == earlier


@pytest.mark.parametrize("content", ["{}", '{"title": "my thesis"}', "not JSON"])
def test_force_replaces_only_a_run(command, content):
    Path("mine").mkdir()
    Path("mine/summary.json").write_text(content)
    assert "is not a run" in command("fit", "model.yaml", "--out", "mine", "--force", status=2).err
    assert os.listdir("mine") == ["summary.json"]


def flipped(content):
    middle = next(at for at in range(len(content) // 2, len(content)) if content[at] not in b" \n")
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGE = {
    "missing": None,
    "empty": lambda content: b"",
    "truncated": lambda content: content[: len(content) // 2],
    "a bit flipped": flipped,
    "other JSON": lambda content: b'{"format_version": 1}',
    "binary": lambda content: bytes(range(256)),
}
READ_EVERYTHING = [("summary", "run"), ("evaluate", "run"), ("report", "run")]
READ_THE_MODEL = [("predict", "run", "days.csv"), ("evaluate", "run", "--data", "days.csv")]


@pytest.mark.parametrize("name", [SUMMARY, *MODEL_FILES, *FILES])
def test_a_damaged_file_is_named_by_every_command_that_reads_it(command, name):
    path = Path("run", name)
    content = path.read_bytes()
    for damage in DAMAGE.values():
        path.write_bytes(damage(content)) if damage else path.unlink()
        for call in READ_EVERYTHING + READ_THE_MODEL * (name not in FILES):
            message = command(*call, status=2).err
            assert "The run run is damaged" in message
            assert name in message
    if name in FILES:
        command("predict", "run", "days.csv")
    command("fit", "model.yaml", "--out", "run", "--force")


def test_a_run_from_a_later_release_says_to_upgrade(command):
    path = Path("run", SUMMARY)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    for call in READ_EVERYTHING + READ_THE_MODEL:
        assert "upgrade nestgam" in command(*call, status=2).err


def test_other_line_endings_and_files_do_no_harm(command):
    earlier = command("summary", "run").out
    for path in Path("run").glob("*.*"):
        if path.suffix != ".parquet":
            path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    Path("run/notes.txt").write_text("mine")
    assert command("summary", "run").out == earlier
