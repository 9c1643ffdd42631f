"""Forecasts of four real data sets a day ahead, with `adapt` and without; and of Victoria a week ahead."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import nestgam_cli
from nestgam_cli.run.forecasting import ForecastingRun
from nestgam_cli.spec.reader import read_spec
from preparation.console import faults_reported
from studies.markdown import publish, table
from studies.runner import ROOT, SPECS, Fitter, require

_DAYS_AHEAD = 7
_DAYS_BETWEEN_ORIGINS = 3  # so that every lead meets every day of the week


@dataclass(frozen=True)
class Case:
    title: str
    spec: Path
    flags: tuple[str, ...] = ()

    @property
    def data(self) -> Path:
        return require(read_spec(self.spec).table_paths()[0], "data/README.md says how to get it; or use --only.")


CASES = {
    "netdemand": Case("net-demand", SPECS / "netdemand" / "adaptive.yaml"),
    "gefcom": Case("GEFCom2014", SPECS / "gefcom" / "adaptive.yaml"),
    "victoria": Case("Victoria", SPECS / "victoria" / "adaptive.yaml"),
    "half-hours": Case(
        "Victoria, a model for each half hour", SPECS / "victoria" / "by_half_hour.yaml", ("--by", "clock")
    ),
    "ukload": Case("UK load", SPECS / "ukload" / "adaptive.yaml"),
}


def _loaded(path: Path) -> ForecastingRun:
    run = nestgam_cli.load(path)
    assert isinstance(run, ForecastingRun)
    return run


def day_ahead(case: Case, path: Path) -> list[str]:
    """`adapt` leaves the fit as it is, so one fit serves both ways."""
    run = _loaded(path)
    adapted, test = run.evaluate(), run.rows["row"][run.rows["split"] == "test"]
    for each in run.models()[0].values():
        each.model.adaptation = None
    plain = run.evaluate(pd.read_parquet(case.data).iloc[test])
    cells = [[f"{s['mae']:.4g}", f"{s['mean_crps']:.4g}", f"{s['coverage']['0.9']:.1%}"] for s in (plain, adapted)]
    return [case.title, f"{adapted['n']:,}", *(" → ".join(pair) for pair in zip(*cells))]


def week_ahead(case: Case, path: Path) -> str:
    """Each origin is the last half hour of a day in the test year."""
    run, frame = _loaded(path), pd.read_parquet(case.data)
    days = pd.factorize(frame["time"].dt.date)[0]
    first, halves, totals = days[run.rows["row"][run.rows["split"] == "test"]].min(), [], []
    for start in range(first, days.max() - _DAYS_AHEAD + 2, _DAYS_BETWEEN_ORIGINS):
        week = frame.assign(lead=days - start + 1).query(f"1 <= lead <= {_DAYS_AHEAD}")
        future, origin = week.drop(columns="demand"), frame["time"][days < start].max()
        halves.append(run.forecast(future, origin=origin, seed=start).join(week[["lead", "demand"]]))
        summed = run.forecast(future, origin=origin, seed=start, total="lead").rename(columns={"group": "lead"})
        totals.append(summed.assign(demand=week.groupby("lead")["demand"].sum().to_numpy()))

    def by_lead(title: str, values: pd.Series, leads: pd.Series, form: str) -> list[str]:
        return [title, *(format(each, form) for each in (*values.groupby(leads).mean(), values.mean()))]

    rows = []
    for name, parts in (("half hours", halves), ("daily totals", totals)):
        found = pd.concat(parts, ignore_index=True)
        errors, is_held = (
            np.abs(found["demand"] - found["q0.5"]),
            found["demand"].between(found["q0.05"], found["q0.95"]),
        )
        rows.append(by_lead(f"{name}: MAE", errors, found["lead"], ",.0f"))
        rows.append(by_lead(f"{name}: in the 90% interval", is_held, found["lead"], ".1%"))
    return table([f"days ahead, from {len(halves)} origins", *map(str, range(1, _DAYS_AHEAD + 1)), "all"], rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.forecasting", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES), help="default: all")
    parser.add_argument("--out", type=Path, default=Path("runs/forecasting"), help="default: %(default)s")
    parser.add_argument("--reuse", action="store_true", help="keep the runs that --out already holds")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/forecasting.md")
    options = parser.parse_args(arguments)
    with faults_reported(), warnings.catch_warnings(action="ignore", category=nestgam_cli.NestgamWarning):
        cases, fit = (
            {name: CASES[name] for name in options.only if CASES[name].data},
            Fitter(options.out, options.reuse),
        )
        paths = {name: fit(name, case.spec, flags=case.flags).path for name, case in cases.items()}
        rows = [day_ahead(case, paths[name]) for name, case in cases.items()]
        tables = {"A day ahead": table(["data", "test rows", "MAE", "mean CRPS", "in the 90% interval"], rows)}
        if "victoria" in cases:
            tables["A week ahead"] = week_ahead(cases["victoria"], paths["victoria"])
        publish(tables, options.out / "tables.md", ROOT / "docs" / "forecasting.md" if options.docs else None)


if __name__ == "__main__":
    main()
