"""What the data say of each row's response beside its value."""

from dataclasses import dataclass, replace

from nestgam_cli.arrays import Array


@dataclass(frozen=True)
class Given:
    """Each field has an entry for every row, or is None if the model has no such thing. `given[rows]` takes some."""

    trials: Array | None = None
    lower: Array | None = None  # a response at or past a bound is censored there; an infinite bound is none
    upper: Array | None = None
    log_densities: Array | None = None  # (rows, runs): of the response, under each run of a stack

    def __getitem__(self, rows: Array | slice) -> "Given":
        return Given(**{name: values[rows] for name, values in vars(self).items() if values is not None})

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        return None if self.lower is None or self.upper is None else (self.lower, self.upper)

    def shifted(self, shift: float) -> "Given":
        """For the response less `shift`."""
        if not self.bounds:
            return self
        lower, upper = self.bounds
        return replace(self, lower=lower - shift, upper=upper - shift)


def as_given(given: Given | Array | None) -> Given:
    """A bare array is the trials."""
    return given if isinstance(given, Given) else Given(given)
