"""What a fit leaves, in memory or read from its directory."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from nestgam_cli.errors import InputError
from nestgam_cli.model.model import Model
from nestgam_cli.store import files
from nestgam_cli.tables.options import CsvOptions

FILES = (
    "coefficients.csv",
    "terms.csv",
    "transformations.csv",
    "covariance.parquet",
    "covariance_corrected.parquet",
    "scores.json",
    "rows.parquet",
    "spec.yaml",
)


class Summarised:
    """`info` is summary.json, and `path` the directory once there is one."""

    def __init__(self, info: dict[str, Any], path: Path | None) -> None:
        self.info, self.path = info, path

    @property
    def name(self) -> str:
        return self.path.resolve().name if self.path else str(self.info["name"])

    @property
    def converged(self) -> bool:
        return bool(self.info["converged"])


class Results(Summarised):
    """Of one model. Its files are the attributes below, parsed when first used."""

    def __init__(
        self,
        info: dict[str, Any],
        contents: dict[str, Any],
        model: Model | None = None,
        path: Path | None = None,
    ) -> None:
        super().__init__(info, path)
        self._contents = contents
        self._parsed: dict[str, Any] = {}
        if model is not None:
            self.model = model

    @classmethod
    def read(cls, path: Path, info: dict[str, Any], model_only: bool = False) -> Self:
        """All the bytes are read at once, so that a later fit to the same directory cannot mix with them."""
        names = files.MODEL_FILES if model_only else (*files.MODEL_FILES, *FILES)
        run = cls(info, {name: files.read_bytes(path, name) for name in names}, path=path)
        _ = run.model
        return run

    @cached_property
    def model(self) -> Model:
        return files.read_model(self.path or "", self._contents)

    @property
    def response_model(self) -> Model:
        """One that has the response's family. A stack's own model is of its weights."""
        return self.model

    def _require_all_files(self) -> None:
        if not self._contents.keys() >= set(FILES):
            raise InputError(f"The run {self.name} was loaded with `model_only`. Load it without, for all its files.")

    def _content(self, name: str) -> Any:
        self._require_all_files()
        content = self._contents[name]
        if isinstance(content, bytes) and name not in self._parsed:
            self._parsed[name] = files.parse(self.path or "", name, content)
        return self._parsed.get(name, content)

    coefficients = property(lambda self: self._content("coefficients.csv"))
    terms = property(lambda self: self._content("terms.csv"))
    transformations = property(lambda self: self._content("transformations.csv"))
    covariance = property(lambda self: self._content("covariance.parquet"))
    covariance_corrected = property(lambda self: self._content("covariance_corrected.parquet"))
    scores = property(lambda self: self._content("scores.json"))
    spec = property(lambda self: self._content("spec.yaml"))

    @property
    def rows(self) -> pd.DataFrame:
        return self._content("rows.parquet")

    def replace_file(self, name: str, content: Any) -> None:
        """Change one of `FILES`, as it is read and saved from now on."""
        self._contents[name] = content
        self._parsed.pop(name, None)

    def replace_model(self, model: Model) -> None:
        self.model = model
        self._contents = {name: each for name, each in self._contents.items() if name not in files.MODEL_FILES}

    def write_into(self, directory: Path) -> None:
        self._require_all_files()
        stored = {} if files.MODEL in self._contents else files.model_files(self.model)
        for name, content in (self._contents | stored | {files.SUMMARY: self.info}).items():
            files.write(directory / name, content)

    def training_frame(self) -> pd.DataFrame:
        """The columns in use on the rows of `rows`, under the names that the data gave them."""
        stored = self.info["columns"]
        return self.rows[list(stored.values())].set_axis(list(stored), axis=1)

    def csv_options(self, changes: Mapping[str, Any] | None = None) -> CsvOptions:
        """New files are read as training's was, but for `changes`."""
        return replace(CsvOptions(**self.model.data.main.csv), **(changes or {}))
