import pytest

from nestgam_cli.tables.table import CsvOptions, open_table


@pytest.fixture
def read(tmp_path):
    """Opens text or bytes as a file."""

    def opened(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_table(path, CsvOptions(**options))

    return opened


@pytest.fixture
def column(read):
    """Reads cells as column x of a tab-separated file, where the first is on line 2."""

    def converted(cells, kind=None, **options):
        rows = "".join(f"r\t{cell}\n" for cell in cells)
        return read(f"id\tx\n{rows}", **options).column("x", kind)

    return converted
