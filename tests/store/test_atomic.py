import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nestgam_cli.errors import InputError
from nestgam_cli.store import atomic
from nestgam_cli.store.atomic import check_destination, recover, replacing
from nestgam_cli.store.disk import locked, sibling

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and links")

FILES = ("summary.json", "model/arrays")

# Signals itself just before its n-th operation on files, so that counting up visits every stage.
WRITER = """
import os, signal, sys
from nestgam_cli.errors import InputError
from nestgam_cli.store import atomic
import ctypes, tempfile
from filelock import FileLock

path, label, swap, stop, how = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)
if swap == "steps":
    atomic._exchange = lambda first, second: False
left = int(stop)

def count(event, arguments):
    global left
    if event in ("open", "os.rename", "os.mkdir", "os.remove", "os.rmdir", "ctypes.dlsym"):
        left -= 1
        if left == 0:
            os.kill(os.getpid(), getattr(signal, how))

sys.addaudithook(count)
try:
    with atomic.replacing(path, how != "race", lambda run: (run / "summary.json").exists()) as draft:
        (draft / "summary.json").write_text(label)
        if how == "race":
            print("writing", flush=True)
            input()
        (draft / "model").mkdir()
        (draft / "model/arrays").write_text(label)
except InputError as error:
    print(error)
    os._exit(2)
os._exit(0)
"""


def writer(path, label, swap="exchange", stop=-1, how="race"):
    command = [sys.executable, "-S", "-c", WRITER, str(path), label, swap, str(stop), how]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(Path(atomic.__file__).parents[2]), *sys.path])}
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=environment)


def is_run(path):
    return (path / "summary.json").exists()


def fill(draft, label):
    (draft / "model").mkdir()
    for name in FILES:
        (draft / name).write_text(label)


def write(path, label, force=True):
    with replacing(path, force, is_run) as draft:
        fill(draft, label)


def label_of(path):
    (label,) = {(path / name).read_text() for name in FILES}
    return label


@pytest.fixture(params=["exchange", "steps"])
def swap(request, monkeypatch):
    if request.param == "steps":
        monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    return request.param


def test_a_run_is_replaced_whole_and_only_by_force(tmp_path, swap):
    run = tmp_path / "runs/deep/run"
    check_destination(run, False, is_run)
    assert os.listdir(tmp_path) == []
    write(run, "first", force=False)
    (run / "report.html").touch()
    with pytest.raises(InputError, match="--force"):
        write(run, "second", force=False)
    write(run, "second")
    assert label_of(run) == "second"
    assert sorted(os.listdir(run)) == ["model", "summary.json"]
    assert os.listdir(run.parent) == ["run"]


def test_an_empty_directory_needs_no_force_and_keeps_its_mode(tmp_path, swap):
    run = tmp_path / "run"
    run.mkdir(mode=0o710)
    write(run, "first", force=False)
    assert (label_of(run), run.stat().st_mode & 0o777) == ("first", 0o710)


def test_force_spares_what_is_not_a_run(tmp_path):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(InputError, match="not a run"):
        write(tmp_path, "first")
    for path in ("thesis.tex", "thesis.tex/deep/run"):
        with pytest.raises(InputError, match=r"thesis\.tex is a file"):
            check_destination(tmp_path / path, True, is_run)
    assert os.listdir(tmp_path) == ["thesis.tex"]


def test_a_parent_that_cannot_be_written_is_refused_before_the_work(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(InputError, match="Read-only file system"):
        check_destination(tmp_path / "run", False, is_run)


def test_the_working_directory_is_not_pulled_from_under_the_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path in (".", "..", ""):
        with pytest.raises(InputError, match="working directory"):
            check_destination(path, True, is_run)
    write(Path("run"), "first")
    assert label_of(tmp_path / "run") == "first"


def test_a_link_stays_a_link(tmp_path, swap):
    link = tmp_path / "latest"
    link.symlink_to("disk/run")
    for label in ("through a dangling link", "through a live one"):
        write(link, label)
        assert link.is_symlink()
        assert label_of(tmp_path / "disk/run") == label


def test_the_longest_name_can_be_written_and_a_longer_one_is_refused(tmp_path):
    write(tmp_path / ("n" * 255), "first")
    with pytest.raises(InputError, match="too long"):
        check_destination(tmp_path / ("n" * 300), False, is_run)


@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_signal_at_every_stage_leaves_a_whole_run(tmp_path, swap, how):
    run, seen, stood_aside = tmp_path / "run", [], False
    for stop in range(1, 100):
        write(run, "earlier")
        assert os.listdir(tmp_path) == ["run"], "the dead writer's leftovers remain"
        child = writer(run, "later", swap, stop, how)
        child.communicate()
        stood_aside |= not run.exists()
        recover(run)
        seen.append(label_of(run))
        if child.returncode == 0:
            break
        assert child.returncode == -getattr(signal, how)
    assert seen == sorted(seen)
    assert min(seen.count("earlier"), seen.count("later")) >= 5
    if swap == "steps":
        assert stood_aside == (how == "SIGKILL")


def test_a_run_that_stands_aside_is_still_protected(tmp_path):
    run = tmp_path / "run"
    write(run, "earlier")
    run.rename(sibling(run, "old"))
    with pytest.raises(InputError, match="--force"):
        write(run, "later", force=False)
    assert label_of(run) == "earlier"


@pytest.mark.parametrize(("call", "failing"), [("mkdir", 3), ("mkdir", 4), ("fsync", 1), ("rename", 2)])
def test_a_full_disk_leaves_the_earlier_run(tmp_path, monkeypatch, call, failing):
    run, real, calls = tmp_path / "run", getattr(os, call), []
    write(run, "earlier")

    def fill_up(*arguments):
        calls.append(arguments)
        if len(calls) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*arguments)

    monkeypatch.setattr(atomic, "_exchange", lambda first, second: False)
    monkeypatch.setattr(os, call, fill_up)
    with pytest.raises(InputError, match="disk is full"):
        write(run, "later")
    assert label_of(run) == "earlier"
    assert os.listdir(tmp_path) == ["run"]


def test_of_simultaneous_writers_one_wins_and_the_rest_are_refused(tmp_path, swap):
    run, children = tmp_path / "run", {}
    for label in "abcd":
        children[label] = writer(run, label, swap)
        assert children[label].stdout.readline() == "writing\n"
    for child in children.values():
        child.stdin.write("\n")
        child.stdin.flush()
    said = {label: child.communicate()[0] for label, child in children.items()}
    assert sorted(child.returncode for child in children.values()) == [0, 2, 2, 2]
    assert children[label_of(run)].returncode == 0
    assert sum("already holds a run" in text for text in said.values()) == 3
    assert os.listdir(tmp_path) == ["run"]


def test_a_living_writers_draft_is_not_taken_for_a_leftover(tmp_path, swap):
    run = tmp_path / "run"
    with replacing(run, True, is_run) as draft:
        fill(draft, "slow")
        write(run, "quick")
    assert label_of(run) == "slow"


def test_a_lock_excludes_though_each_holder_removes_its_file(tmp_path):
    script = """
import sys
from pathlib import Path
from nestgam_cli.store.disk import locked

count = Path(sys.argv[1])
for _ in range(200):
    with locked(count.with_name("lock")):
        count.write_text(str(int(count.read_text()) + 1))
"""
    (count := tmp_path / "count").write_text("0")
    children = [subprocess.Popen([sys.executable, "-c", script, count]) for _ in range(3)]
    assert [child.wait() for child in children] == [0, 0, 0]
    assert (count.read_text(), os.listdir(tmp_path)) == ("600", ["count"])


def test_a_lock_whose_file_was_removed_meanwhile_is_taken_afresh(tmp_path, monkeypatch):
    import fcntl

    file, flock = tmp_path / "lock", fcntl.flock

    def after_the_last_holder_left(*arguments):
        monkeypatch.undo()
        file.unlink()
        flock(*arguments)

    monkeypatch.setattr(fcntl, "flock", after_the_last_holder_left)
    with locked(file), pytest.raises(TimeoutError, match="another process"), locked(file, patience=0):
        pass


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP])
def test_without_locks_a_run_is_written_and_no_draft_is_taken_for_a_leftover(tmp_path, monkeypatch, code):
    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", refuse)
    with replacing(run := tmp_path / "run", True, is_run) as draft:
        fill(draft, "slow")
        write(run, "quick")
    assert (label_of(run), os.listdir(tmp_path)) == ("slow", ["run"])
