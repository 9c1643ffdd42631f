"""A validated spec. `reader.read_spec` makes one; terms and transformations bring their own options."""

from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from annotated_types import Ge, Gt, Le, Lt
from pydantic import BaseModel, ConfigDict, Field, PrivateAttr

from nestgam_cli.options import Count, Duration, Expression, Level, Positive, TermOptions
from nestgam_cli.spec.nodes import Position, SpecNode, describe
from nestgam_cli.spec.writer import plain, to_yaml
from nestgam_cli.tables.options import CsvOptions
from nestgam_cli.tables.paths import is_standard_input

Seed = Annotated[int, Ge(0)]

_PATH = "A CSV, Excel or Parquet file, or a folder or pattern of them, relative to this spec."
_TIME = "The column of dates, timestamps or numbers that orders the rows."
_CSV = "How to read the file, where that cannot be detected."
_DERIVE = "New columns, each a name and an expression."


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    shorthand: ClassVar[str | None] = None
    """The key that a lone value stands for, as in `data: FILE`."""

    @staticmethod
    def variant(node: SpecNode) -> str | None:
        """Which of several kinds a layer says this is, if it says. Another kind replaces it whole."""
        return None


class TableSpec(_Section):
    shorthand = "path"

    path: Path = Field(description=_PATH)
    time: Expression | None = Field(None, description=_TIME)
    csv: CsvOptions = Field(default_factory=CsvOptions, description=_CSV)
    derive: dict[str, Expression] = Field(default_factory=dict, description=_DERIVE)
    align: Literal["exact", "date", "previous", "linear"] = Field(
        "exact", description="Which record a row reads: that of its time or date, the latest, or a line between two."
    )
    within: Duration | None = Field(None, description="With previous or linear, how far from a row a record may be.")


class DataSpec(_Section):
    shorthand = "path"

    path: Path | None = Field(None, description=_PATH)
    time: Expression | None = Field(None, description=_TIME)
    id: Expression | None = Field(None, description="A column that identifies each row.")
    where: Expression | None = Field(None, description="Only rows for which this is true are used.")
    derive: dict[str, Expression] = Field(default_factory=dict, description=_DERIVE)
    csv: CsvOptions = Field(default_factory=CsvOptions, description=_CSV)
    tables: dict[str, TableSpec] = Field(
        default_factory=dict, description="Other tables by name; NAME.column reads from one."
    )


class SplitSpec(_Section):
    test: Expression | None = Field(None, description="Rows for which this is true are held out.")
    fraction: Annotated[float, Gt(0), Lt(1)] | None = Field(
        None, description="The share of rows to hold out at random."
    )
    seed: Seed = Field(0, description="The seed of a split by fraction.")

    @staticmethod
    def variant(node: SpecNode) -> str | None:
        given = (key for key, child in node.entries.items() if not child.null)
        return next((key for key in given if key in ("test", "fraction")), None)


class CensoredSpec(_Section):
    lower: Expression | None = Field(None, description="A response at or below this number or column is censored.")
    upper: Expression | None = Field(None, description="A response at or above this number or column is censored.")


class FamilySpec(_Section):
    shorthand = "name"

    name: str = Field("gaussian", description="The distribution of the response.")
    links: dict[str, str] = Field(default_factory=dict, description="Links other than the default, by parameter.")
    trials: Expression | None = Field(None, description="For the binomial and beta_binomial, each row's trials.")
    proportions: bool | None = Field(
        None, description="With trials, whether the response is the share of successes. By default the data tell."
    )
    censored: CensoredSpec | None = Field(None, description="For a continuous family, the bounds of what is observed.")
    levels: list[Level] | None = Field(None, description="For the ordinal, the levels from the lowest to the highest.")
    reference: Level | None = Field(None, description="For the multinomial, the level that the log-odds are against.")
    options: dict[str, Any] = Field(default_factory=dict, exclude=True)
    """The family's own keys, which a spec writes beside `name`."""

    @staticmethod
    def variant(node: SpecNode) -> str | None:
        name = node.entries.get("name")
        return None if name is None or name.null else str(name.value)


class ErrorsSpec(_Section):
    ar: Annotated[int, Ge(1), Le(8)] = Field(description="The order of the errors' autoregression.")
    by: Expression | None = Field(None, description="For a panel, the column that tells its series apart.")
    delay: Duration | None = Field(None, description="How old a response must be for a prediction to use it.")


class AdaptSpec(_Section):
    delay: Duration = Field(description="How old a response must be for it to correct a forecast.")
    by: list[Expression] | None = Field(
        None, description="Each value of these has a filter of its own; by default, each time of day."
    )
    rate: Positive | None = Field(None, description="How fast the weights move; by default, learnt in training.")


class FitSpec(_Section):
    optimizer: Literal["newton", "bfgs"] = Field("newton", description="How smoothing parameters are found.")
    scale: Literal["marginal", "joint"] = Field(
        "marginal", description="Estimate the scale from the marginal likelihood, as REML does, or at the joint mode."
    )
    starts: Count = Field(1, description="The number of starting points; the best fit is kept.")
    seed: Seed = Field(0, description="The seed of all that is random in the fit.")
    max_iterations: Count = Field(100, description="The most steps that the optimizer may take.")
    tolerance: Positive = Field(1e-5, description="Converged when a further step promises less than this rise in LAML.")


class Spec(_Section):
    """Two specs are equal when they say the same, whatever their names and files."""

    data: DataSpec = Field(default_factory=DataSpec.model_construct, description="The table to fit.")
    split: SplitSpec | None = Field(None, description="Which rows to hold out for scoring.")
    response: Expression = Field(description="The column or expression to model.")
    weights: Expression | None = Field(None, description="Prior weights, which multiply each row's log-likelihood.")
    family: FamilySpec = Field(default_factory=FamilySpec.model_construct, description="The response distribution.")
    predictors: dict[str, dict[str, TermOptions]] = Field(
        default_factory=dict, description="For each parameter of the family, its terms by name."
    )
    errors: ErrorsSpec | None = Field(None, description="Errors that depend on those before them in time.")
    adapt: AdaptSpec | None = Field(None, description="Let the effects' weights and the scale follow the data.")
    predictive: Literal["plug_in", "posterior"] = Field(
        "plug_in", description="With posterior, the coefficients' uncertainty enters the mean, quantiles and scores."
    )
    fit: FitSpec = Field(default_factory=FitSpec.model_construct, description="Settings of the optimizer.")
    name: str = Field("model", exclude=True)
    _written: SpecNode = PrivateAttr(SpecNode("", Position("spec", Path())))

    def fault(self, key: tuple[str, ...], message: str) -> str:
        """`message` with the file, line and column of `key`, or of its nearest ancestor that was written."""
        key = tuple(str(part) for part in key)
        return describe(self._written.locate(key), key, message)

    def with_data(self, path: Path | None) -> "Spec":
        """The spec with another main table, if one is given."""
        if path is None:
            return self
        path = path if is_standard_input(path) else path.absolute()
        return self.model_copy(update={"data": self.data.model_copy(update={"path": path})})

    def table_paths(self) -> list[Path]:
        others = [table.path for table in self.data.tables.values()]
        return [self.data.path, *others] if self.data.path else others

    def resolved(self) -> dict[str, Any]:
        """Plain data, with `extends` merged, defaults filled in and paths absolute."""
        data = plain(self)
        data["family"] |= {name.removesuffix("_"): value for name, value in plain(self.family.options).items()}
        return data

    def to_yaml(self) -> str:
        return to_yaml(self.resolved())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self.resolved() == other.resolved()
