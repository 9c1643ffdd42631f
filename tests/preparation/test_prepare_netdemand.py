import hashlib

import numpy as np
import pandas as pd
import pytest

from preparation import netdemand

NAME = netdemand.FILE_NAME


@pytest.fixture
def published(server, monkeypatch):
    server.files[NAME] = b"the authors' file"
    monkeypatch.setattr(netdemand, "SHA256", hashlib.sha256(server.files[NAME]).hexdigest())
    return server.files[NAME]


def test_the_authors_file_gives_the_reference_tables(shared_data, server, tmp_path):
    server.files[NAME] = (shared_data / "netdemand" / NAME).read_bytes()
    netdemand.main(["--out", str(tmp_path)])
    for table in ("days.parquet", "temperature.parquet"):
        expected = pd.read_parquet(shared_data / "netdemand" / table)
        pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / table), expected, check_exact=True)


def test_a_download_is_kept_and_not_repeated(server, published, tmp_path):
    for _ in range(2):
        assert netdemand.obtain(None, tmp_path / "new").read_bytes() == published
    assert server.requested == [NAME]


def test_a_local_copy_or_another_address_can_be_named(server, published, tmp_path):
    copy = tmp_path / "copy"
    copy.write_bytes(published)
    assert netdemand.obtain(str(copy), tmp_path) == copy
    server.files["mirror"] = published
    assert netdemand.obtain(f"{server.url}/mirror", tmp_path).read_bytes() == published
    assert server.requested == ["mirror"]


@pytest.mark.parametrize("reason", ["404", "SHA-256", "bytes arrived"])
def test_a_failed_download_says_what_to_do_and_leaves_nothing(server, published, refusal, tmp_path, reason):
    server.files = {"404": {}, "SHA-256": {NAME: b"another file"}}.get(reason, server.files)
    server.cut_short = {NAME} if reason == "bytes arrived" else set()
    message = refusal(netdemand.main, "--out", tmp_path)
    assert reason in message
    assert f"Get {NAME} by hand" in message and f"save it as {tmp_path / NAME}" in message
    assert not list(tmp_path.iterdir())


def test_an_absent_or_different_local_file_is_refused(refusal, tmp_path):
    arguments = ["--source", tmp_path / "copy", "--out", tmp_path]
    assert "There is no file" in refusal(netdemand.main, *arguments)
    (tmp_path / "copy").write_text("another file")
    assert "SHA-256" in refusal(netdemand.main, *arguments)


def test_noon_follows_summer_time():
    days = np.array(["2018-03-24", "2018-03-25"], dtype="datetime64[D]").astype(float)
    assert list(netdemand.local_noons(days).strftime("%d %H:%M")) == ["24 12:00", "25 11:00"]


def test_hours_are_counted_from_the_nearest_noon_and_ties_go_to_the_later():
    noons = pd.to_datetime(["2018-01-01 12:00", "2018-01-03 12:00"], utc=True)
    times = netdemand.date_hours(7, np.array([1, 5]), noons)
    assert list(times.strftime("%d %H")) == ["01 11", "01 12", "01 13", "03 10", "03 11", "03 12", "03 13"]
