import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from preparation import houses, london_readers
from preparation.london_sources import SOURCES

# On the national grid, 530000 E 180000 N is at about this longitude and latitude.
LON, LAT = -0.12835, 51.50399
KM_PER_DEGREE_NORTH = 111.25


def sale(price, postcode, kind="F", town="LONDON"):
    fields = ["{id}", price, "2022-05-01 00:00", postcode, kind, "N", "L", "A HOUSE, 1", "", "A STREET", ""]
    return ",".join(f'"{field}"' for field in [*fields, town, "A BOROUGH", "GREATER LONDON", "A", "A"])


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text.encode("latin-1"))
    return buffer.getvalue()


def stations(*lines_by_km_north):
    features = [
        {"properties": {"lines": [line]}, "geometry": {"coordinates": [LON, LAT + km / KM_PER_DEGREE_NORTH]}}
        for km, line in lines_by_km_north
    ]
    return json.dumps({"features": features}).encode()


@pytest.fixture
def official(server):
    """Invented records in the official layouts, with one sale for each reason to be dropped."""
    sales = [
        sale(100_000, "A1 1AA", "T"),
        sale(200_000, "A1 1AA", "F"),
        sale(600_000, "A1 1AA", "T"),
        sale(10_000_000, "B1 1BB", "S"),
        sale(2_000_000, "B1 1BB", "D"),
        sale(500_000, "A1 1AA", town="CROYDON"),
        sale(99_999, "A1 1AA"),
        sale(10_000_001, "A1 1AA"),
        *(sale(500_000, postcode) for postcode in ("", "A1 9NO", "A1 8NO", "A1 7NO")),
    ]
    positions = {
        "Data/CSV/a.csv": '"A1  1AA",10,530000,180000,"E"\n"A1  9NO",90,0,0,"E"\n'
        '"A1  8NO",10,530000,180100,"E"\n"A1  7NO",10,530000,180200,"E"\n',
        "Data/CSV/b.csv": '"B1 1BB",10,530000,179000,"E"\n',
        "Doc/Code-Point_Open_Column_Headers.csv": "PC,PQ,EA,NO,CY\n",
    }
    lookup = "pcds,lsoa11cd,ladnmw\nA1 1AA,E1,\nB1 1BB,E2,Ynys Môn\nA1 9NO,E1,\nA1 8NO,,\nA1 7NO,E3,\n"
    workbook = io.BytesIO()
    scores = {"LSOA code (2011)": ["E1", "E2"], "Index of Multiple Deprivation (IMD) Score": [12.5, 40.0]}
    pd.DataFrame(scores).to_excel(workbook, sheet_name="IMD 2019", index=False)
    contents = {
        "sales": "\n".join(sales).encode(),
        "positions": zipped(positions),
        "areas": zipped({"lookup.csv": lookup, "notes.txt": "not a table"}),
        "deprivation": workbook.getvalue(),
        "tube": stations(
            (0.1, {"name": "DLR"}),
            (0.2, {"name": "Metropolitan", "opened": 9999}),
            (0.3, {"name": "Central", "closed": 1994}),
            (2, {"name": "Northern", "opened": 2022}),
        ),
        "rail": stations((0.5, {}), (4, {})),
    }
    server.files = {SOURCES[role].file_name: content for role, content in contents.items()}
    return server


def prepare(folder, *arguments):
    houses.main([str(argument) for argument in (*arguments, "--out", folder / "out.parquet")])
    return pd.read_parquet(folder / "out.parquet")


def counts(notes):
    return [int(line.split()[0]) for line in notes.splitlines() if line.startswith(" ")]


def test_downloaded_files_become_the_postcode_table(official, tmp_path, capsys):
    table = prepare(tmp_path, "--raw", tmp_path / "raw")
    assert counts(capsys.readouterr().err) == [12, 11, 9, 5, 2]
    assert table[["price", "n_sales", "type", "northing", "imd"]].to_numpy().tolist() == [
        [300_000, 3, "T", 180_000, 12.5],
        [6_000_000, 2, "D", 179_000, 40.0],
    ]
    np.testing.assert_allclose(table[["lon", "lat"]].iloc[0], [LON, LAT], atol=5e-5)
    np.testing.assert_allclose(table[["tube_km", "rail_km"]], [[2, 0.5], [3, 1.5]], atol=0.005)

    pd.testing.assert_frame_equal(prepare(tmp_path, "--raw", tmp_path / "raw"), table)
    assert len(official.requested) == len(SOURCES)


def test_a_moved_file_is_got_from_its_other_address(official, tmp_path):
    name = SOURCES["deprivation"].file_name
    content = official.files[f"other/{name}"] = official.files.pop(name)
    prepare(tmp_path, "--raw", tmp_path / "raw")
    assert (tmp_path / "raw" / name).read_bytes() == content


def test_failed_downloads_are_all_named_and_can_be_supplied_by_hand(official, refusal, tmp_path):
    raw, originals = tmp_path / "raw", dict(official.files)
    failing = [SOURCES[role] for role in ("sales", "positions", "areas", "rail")]
    official.cut_short.add(failing[0].file_name)
    official.files[failing[1].file_name] = b'{"error": "moved"}'
    del official.files[failing[2].file_name]
    official.files[failing[3].file_name] = b"<html>Sign in</html>"

    message = refusal(houses.main, "--raw", raw, "--out", tmp_path / "out.parquet")
    assert {path.name for path in tmp_path.rglob("*.*")} == {"ID_2019_for_London.xlsx", "tfl_stations.json"}
    for source in failing:
        assert f"by hand from {source.page}, save it as {raw / source.file_name}" in message
        (raw / source.file_name).write_bytes(originals[source.file_name])
    assert len(prepare(tmp_path, "--raw", raw)) == 2


@pytest.mark.parametrize("role", SOURCES)
def test_a_file_in_another_layout_is_named(official, refusal, tmp_path, role):
    wrong = tmp_path / SOURCES[role].file_name
    wrong.write_text("some,other\nkind,of file\n")
    assert f"{wrong} is not" in refusal(houses.main, "--raw", tmp_path, "--out", tmp_path / "out.parquet")


def test_two_candidates_for_one_source_are_refused(official, refusal, tmp_path):
    for year in (2020, 2021):
        (tmp_path / f"pp-{year}.csv").touch()
    message = refusal(houses.main, "--raw", tmp_path, "--out", tmp_path / "out.parquet")
    assert "pp-2020.csv, pp-2021.csv" in message


def test_the_real_excerpts_give_225_postcodes(shared_data, server, tmp_path, capsys):
    table = prepare(tmp_path, "--raw", shared_data / "london" / "raw")
    assert counts(capsys.readouterr().err) == [364, 324, 302, 285, 225]
    assert table["price"].median() == 590_000
    assert table["split"].value_counts().to_dict() == {"train": 169, "test": 56}
    reference = pd.read_parquet(shared_data / "london" / "postcodes_all_factors.parquet")
    pd.testing.assert_series_equal(table.dtypes, reference.dtypes)
    assert not server.requested


def test_places_and_distances_agree_with_the_reference_table(shared_data):
    reference = pd.read_parquet(shared_data / "london" / "postcodes_2022.parquet")
    points = reference[["easting", "northing"]].to_numpy(float)
    lon_lat = houses.reproject(points, houses.NATIONAL_GRID, houses.WGS84)
    # PROJ uses a finer datum shift where it is installed, which moves a point by up to 3 m.
    np.testing.assert_allclose(lon_lat, reference[["lon", "lat"]], rtol=0, atol=5e-5)
    tube = london_readers.read_stations(shared_data / "london" / "raw" / "tfl_stations.json", 2022)
    assert len(tube) == 272
    np.testing.assert_allclose(houses.nearest_km(points, tube), reference["tube_km"], rtol=0, atol=0.003)


@pytest.fixture
def ready():
    return pd.DataFrame({name: np.arange(1.0, 9) for name in houses.NEEDED_NUMBERS})


def test_a_ready_table_keeps_its_split_or_is_given_one(ready, server, tmp_path):
    path = tmp_path / "ready.parquet"
    ready.to_parquet(path)
    assert list(prepare(tmp_path, "--table", path)["split"]).count("test") == 2
    ready["split"] = ["train", "test"] * 4
    ready.to_parquet(path)
    pd.testing.assert_frame_equal(prepare(tmp_path, "--table", path), ready)
    assert not server.requested


def test_a_faulty_ready_table_is_refused(ready, refusal, tmp_path):
    path = tmp_path / "ready.parquet"
    arguments = ["--table", path, "--out", tmp_path / "out.parquet"]
    assert "There is no file" in refusal(houses.main, *arguments)
    ready.to_csv(path)
    assert "not a Parquet table" in refusal(houses.main, *arguments)
    ready.drop(columns="imd").assign(price="high").to_parquet(path)
    assert "columns price, imd" in refusal(houses.main, *arguments)
    ready.assign(split=["train", "Test"] * 4).to_parquet(path)
    assert "column split, row 2" in refusal(houses.main, *arguments)
    assert not (tmp_path / "out.parquet").exists()
