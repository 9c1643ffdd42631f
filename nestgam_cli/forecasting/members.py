"""One model of a run, with its share of a new file. A plain run has one, and a grouped run one for each group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd

from nestgam_cli.arrays import Array
from nestgam_cli.model.model import Model
from nestgam_cli.tables.table import Table


@dataclass(frozen=True)
class Member:
    label: str
    model: Model
    table: Table  # groups that are slices of one series share the whole file
    chosen: Array  # the rows of `table` that it models
    in_file: Array  # where each row of `table` is in the file
    tables: Mapping[str, Table]
    fitted: Callable[[], tuple[pd.DataFrame, pd.DataFrame]]  # the fit's scored rows, and their columns of the data
