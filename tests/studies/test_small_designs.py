"""Small runs of the tables of awkward designs and of checks, and the command that publishes them."""

import pandas as pd
import pytest

from studies import calibration, checks, designs

PAGE = "".join(
    f"<!-- table: {title} -->\nold\n<!-- end -->\n" for title in (study.title for study in calibration.STUDIES.values())
)


def keep(monkeypatch, table, *names):
    for name in table.keys() - set(names):
        monkeypatch.delitem(table, name)


@pytest.fixture
def page(monkeypatch, tmp_path):
    """Stands in for the docs, and keeps the fits in this process."""
    for module in (calibration, checks, designs):
        monkeypatch.setattr(module, "on_all_cores", lambda function, jobs: list(map(function, jobs)))
    monkeypatch.setattr(calibration, "ROOT", tmp_path)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "docs").mkdir()
    (path := tmp_path / "docs" / "uncertainty.md").write_text(PAGE)
    return path


def test_every_design_converges_and_together_they_are_calibrated():
    # Twenty levels are slow, and have tests of their own.
    found = designs.summarised([designs.replicate((name, 0)) for name in designs.DESIGNS if "20 levels" not in name])
    assert found["converged"].eq(1).all()
    assert found.count()[["null rejected", "predictive covered", "index recovered"]].tolist() == [10, 3, 2]
    assert found["null rejected"].sum() <= 2
    assert found["mean covered"].mean() > 0.88
    assert found["predictive covered"].mean() == pytest.approx(0.9, abs=0.07)
    assert found["index recovered"].mean() == 1


def test_a_share_is_of_the_replicates_of_its_own_design():
    results = [{"design": "b", "null rejected": rejected} for rejected in (True, False, False, False)]
    shares = designs.summarised([*results, {"design": "a", "converged": False}])["null rejected"]
    assert list(shares.index) == ["b", "a"] and shares["b"] == 0.25 and pd.isna(shares["a"])


def test_the_chosen_tables_are_rewritten_and_no_others(page, monkeypatch):
    keep(monkeypatch, designs.DESIGNS, "100 rows, a faint wave")
    keep(monkeypatch, checks.RIGHT, "50 pairs")
    keep(monkeypatch, checks.FAULTS, "overdispersed Poisson")
    calibration.main(["--only", "designs", "checks", "--replicates", "3", "--docs"])
    written = page.read_text(encoding="utf-8")
    assert (
        written.startswith("<!-- table: Calibration -->\nold\n")
        and written.count("\nold\n") == len(calibration.STUDIES) - 2
    )
    assert "| 100 rows, a faint wave | 100.0% |  | " in written
    rates = "| overdispersed Poisson | its own | 100.0% |\n| 50 pairs | any, on a right model | 0.0% |"
    assert rates in written
    assert rates in (page.parents[1] / "runs" / "calibration" / "checks.md").read_text(encoding="utf-8")


def test_by_default_every_table_is_made_and_the_docs_are_left(page, monkeypatch, capsys):
    for name, study in calibration.STUDIES.items():
        monkeypatch.setitem(calibration.STUDIES, name, study._replace(rates=str))
    calibration.main([])
    printed = capsys.readouterr().out
    assert printed.startswith("## Calibration\n\n500\n\n## Awkward designs\n\n500\n\n")
    assert printed.count("## ") == len(calibration.STUDIES)
    assert page.read_text() == PAGE


def test_a_page_that_lacks_a_block_is_refused_before_any_fit(page, monkeypatch, capsys):
    page.write_text(PAGE.replace("Checks", "Other"))
    monkeypatch.setattr(calibration, "on_all_cores", lambda *_: pytest.fail("a fit began"))
    with pytest.raises(SystemExit, match="2"):
        calibration.main(["--docs"])
    assert "<!-- table: Checks -->" in capsys.readouterr().err
