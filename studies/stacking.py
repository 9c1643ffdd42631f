"""Stacks of net-demand's M1 to M4: fitted before 2017, weighted on 2017, and scored on 2018."""

import argparse
import json
from pathlib import Path

from nestgam_cli.spec.reader import read_spec
from preparation.console import faults_reported
from studies.markdown import publish, signed, table, with_error
from studies.runner import ROOT, SPECS, Fitted, Fitter, nestgam, require, settings

WEIGHTS = SPECS / "netdemand" / "stack.yaml"
FORMS = {
    "constant": [],
    "by season": ["predictors.all.season={smooth: doy, basis: cyclic, k: 5}"],
    "by wind": ["predictors.all.wind={smooth: mean_wind, k: 5}"],
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.stacking", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/stacking"), help="default: %(default)s")
    parser.add_argument("--docs", action="store_true", help="also rewrite the tables of docs/stacking.md")
    options = parser.parse_args(arguments)
    with faults_reported():
        require(read_spec(SPECS / "netdemand" / "m1.yaml").table_paths()[0], "`make netdemand` prepares it.")
        fit, early = Fitter(options.out), ['split.test=time >= "2017-01-01"']
        runs = [fit(f"M{number}", SPECS / "netdemand" / f"m{number}.yaml", early).path for number in range(1, 5)]
        stacks = {form: Fitted(options.out / form.replace(" ", "_")) for form in FORMS}
        for form, stack in stacks.items():
            nestgam("stack", *runs, "--weights", WEIGHTS, *settings(FORMS[form]), "--out", stack.path, "--force")
        criteria = {form: stack.info["aic_corrected"] for form, stack in stacks.items()}
        best = min(criteria, key=criteria.__getitem__)
        scores = json.loads(nestgam("evaluate", stacks[best].path, "--json"))
        rows = [[f"the stack, {best}", "", f"{scores['log_score']:,.1f}", "", f"{scores['mae']:.0f}"]]
        for record, own in zip(stacks[best].info["runs"], scores["runs"]):
            change = own["differences"]["log_score"]
            cells = [f"{own['log_score']:,.1f}", with_error(change["difference"], change["std_error"])]
            rows.append([record["name"], f"{record['weight']:.2f}", *cells, f"{own['mae']:.0f}"])
        choices = [[form, signed(value - criteria["constant"])] for form, value in criteria.items()]
        tables = {
            "Weights": table(["weights", "AIC on 2017, less that of constant ones"], choices),
            "Scores": table(["run", "mean weight", "log-score of 2018", "less the stack's", "MAE"], rows),
        }
        publish(tables, options.out / "tables.md", ROOT / "docs" / "stacking.md" if options.docs else None)


if __name__ == "__main__":
    main()
