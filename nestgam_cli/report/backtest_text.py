"""The words on a backtest that its summary and its report share. Both read summary.json."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from nestgam_cli.support.formatting import number


def backtest_scheme(info: Mapping[str, Any]) -> str:
    span = f"from {info['from']}" + (f" to {info['to']}" if info["to"] else "")
    parts = [f"by {info['by']}"] if info.get("by") else []
    parts += [f"forecast {info['horizon']} ahead every {info['every']}"] if info.get("horizon") else []
    parts.append(f"refitted every {info.get('refit') or info['every']} {span}")
    return ", ".join([*parts, f"on the last {info['window']}" if info["window"] else "on all earlier rows"])


def lead_title(info: Mapping[str, Any]) -> str:
    return "lead, hours" if info["lead_in_hours"] else "lead"


def naive_sentence(info: Mapping[str, Any]) -> str:
    if "relative_mae" not in info:
        return ""
    seasons = Counter(fold["naive_season"] for fold in info["folds"] if "naive_season" in fold)
    return (
        f"A naive forecast, with a season of {' or '.join(name for name, _ in seasons.most_common())}, has MAE "
        f"{number(info['naive_mae'])}. The model's is {info['relative_mae']:.0%} of that."
    )
