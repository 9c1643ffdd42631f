"""The results of a job that scores each fold of rows by a fit of its own."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NoReturn, Self

import pandas as pd
import yaml

from nestgam_cli.errors import InputError
from nestgam_cli.families import make_family
from nestgam_cli.families.untransformed import ResponseScale
from nestgam_cli.inference.original import response_scale, untransformed_rows
from nestgam_cli.inference.predictive import Predictive
from nestgam_cli.inference.scores import scores
from nestgam_cli.many.parts import Task, labelled_notes
from nestgam_cli.many.runner import Runner
from nestgam_cli.many.text import records_table
from nestgam_cli.run import BaseRun, Tally
from nestgam_cli.spec.reader import read_spec
from nestgam_cli.store import files

_FILES = ("scores.json", "predictions.parquet", "spec.yaml")


class FoldedRun(BaseRun):
    """It keeps no model, so it can be summarised, scored and compared, but cannot predict."""

    KIND: ClassVar[str]  # which is its command too
    NOUN: ClassVar[str]

    def __init__(
        self, info: dict[str, Any], scores: dict[str, Any], predictions: pd.DataFrame, spec: str, path: Path | None
    ) -> None:
        super().__init__(info, path)
        self.scores, self.predictions, self.spec = scores, predictions, spec

    @classmethod
    def gathered(
        cls,
        runner: Runner,
        tasks: Sequence[Task],
        predictions: pd.DataFrame,
        leading: Mapping[str, Any],
        labels: Sequence[Mapping[str, Any]],
        notes: Sequence[str],
        own_info: Mapping[str, Any],
    ) -> Self:
        """Of a finished job, and written to its destination if it has one.

        `leading` are the first columns of the predictions, and `labels` those of each fold after its number.
        """
        predictions = pd.concat(
            [pd.DataFrame(leading), predictions.drop(columns=list(leading), errors="ignore")], axis=1
        )
        records = [{"fold": task.index + 1, **own} | runner.parts[task.key].record for task, own in zip(tasks, labels)]
        dropped = Counter[str]()
        for task in tasks:  # folds share rows, so a sum would count them again
            dropped |= runner.parts[task.key].rows_dropped
        info = runner.info(cls.KIND, tasks, notes) | {"n_test": len(predictions), "rows_dropped": dict(dropped)}
        info |= {"notes": labelled_notes(tasks, runner.parts), **own_info, "folds": records}
        result = cls(info, scores(predictions), predictions, runner.inputs.spec.to_yaml(), runner.out)
        if runner.out:
            runner.write(result.own_files(), {})
        return result

    @classmethod
    def read(cls, path: Path, info: dict[str, Any]) -> Self:
        if not isinstance(info.get("folds"), list):
            raise files.damaged(path, f"{files.SUMMARY} does not list its folds")
        scores, predictions, spec = (files.parse(path, name, files.read_bytes(path, name)) for name in _FILES)
        return cls(info, scores, predictions, spec, path)

    @property
    def folds(self) -> pd.DataFrame:
        return records_table(self.info["folds"])

    @property
    def rows(self) -> pd.DataFrame:
        return self.predictions.assign(split="test")

    @property
    def table_names(self) -> list[str]:
        return []

    def own_files(self) -> dict[str, Any]:
        contents = dict(zip(_FILES, (self.scores, self.predictions, self.spec)))
        return contents | {"folds.csv": self.folds, files.SUMMARY: self.info}

    def write_into(self, directory: Path) -> None:
        for name, content in self.own_files().items():
            files.write(directory / name, content)

    def rescored(self, predictive: Predictive, tally: Tally) -> pd.DataFrame:
        own = yaml.safe_load(self.spec).get("predictive", "plug_in")
        if predictive.setting not in (None, own) or (own == "posterior" and not predictive.corrected):
            raise InputError(
                f"{self.name} is a {self.NOUN}, which keeps no model, so its rows cannot be scored again. They were "
                f"scored with `predictive: {own}`; to change that, run `nestgam {self.KIND}` with "
                "`--set predictive=…`."
            )
        if not predictive.original:
            return self.rows
        spec = read_spec(yaml.safe_load(self.spec))
        if (scale := response_scale(spec.response, spec.data.derive)[0]) == ResponseScale():
            return self.rows
        family = make_family(spec.family.name, spec.family.links, spec.family.options, None, bool(spec.family.censored))
        return untransformed_rows(self.rows, family, scale)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(f"{self.name} is a {self.NOUN}, which keeps no model. For one, use `nestgam fit`.")

    csv_options = other_tables = predicted = scored = report = forecast = simulate = update = _refuse

    @property
    def rows_read_each_other(self) -> bool:
        return False
