"""Install a built wheel with the oldest versions that it declares, and run the main commands there.

Run it with a Python that has `build`. It needs the package index, and leaves nothing behind.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]
SPEC = """\
data:
  path: hours.xlsx
  time: timestamp(date, period, "1h")
  csv: {timezone: Europe/London}
response: price
split: {fraction: 0.2}
predictors:
  mu:
    temp: {smooth: {exp_smooth: temp}}
    site: {factor: site}
"""
TABLES = """\
import numpy as np, pandas as pd
rng, at = np.random.default_rng(0), np.arange(480)
temp = rng.normal(size=480)
price = 1000 + 100 * pd.Series(temp).ewm(alpha=0.3).mean() + rng.normal(0, 10, 480)
hours = pd.DataFrame({"date": pd.Timestamp("2023-01-01") + pd.to_timedelta(at // 24, "D"), "period": at % 24 + 1})
hours = hours.assign(temp=temp, site=np.where(at % 2, "a", "b"), price=price.map("${:,.2f}".format))
hours.to_excel("hours.xlsx", index=False)
hours.to_parquet("parts", partition_cols=["site"])
"""
COMMANDS = [
    ["--version"],
    ["--help"],
    ["fit", "--help"],
    ["predict", "--help"],
    ["schema"],
    ["example", "load", "example"],
    ["init", "example/simulated_load.csv", "--response", "load", "--out", "first.yaml"],
    ["validate", "first.yaml"],
    ["fit", "spec.yaml", "--out", "run"],
    ["summary", "run"],
    ["predict", "run", "parts", "--se", "--quantiles", "0.1,0.9", "--out", "predictions.parquet"],
    ["evaluate", "run", "--data", "hours.xlsx"],
    ["report", "run"],
    ["fit", "spec.yaml", "--by", "site", "--out", "groups"],
    ["backtest", "spec.yaml", "--from", "2023-01-17", "--every", "2d", "--out", "folds"],
]


def oldest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    if unbounded := [each for each in project["dependencies"] if ">=" not in each]:
        sys.exit(f"No minimum is declared for {', '.join(unbounded)}.")
    return [re.sub(r">=([^,;]+)[^;]*", r"==\1", each) for each in project["dependencies"]]


def run(folder: Path, *command: object) -> None:
    # The checkout must not stand in for the wheel.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    words = list(map(str, command))
    done = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nWith the minimum versions, this failed: {' '.join(words)}")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(folder, sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT)
        venv.create(folder / "env", with_pip=True)
        programs = folder / "env" / ("Scripts" if os.name == "nt" else "bin")
        install = ["-m", "pip", "install", "--no-compile", "--only-binary", ":all:"]
        run(folder, programs / "python", *install, *folder.glob("*.whl"), *oldest_versions())
        (folder / "spec.yaml").write_text(SPEC, encoding="utf-8")
        run(folder, programs / "python", "-c", TABLES)
        for command in COMMANDS:
            run(folder, programs / "nestgam", *command)
    print(f"{len(COMMANDS)} commands work with {', '.join(oldest_versions())}")


if __name__ == "__main__":
    main()
