"""Ready specs with their data. Each example is a directory here, and perhaps tables that are made on demand."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from nestgam_cli.errors import InputError, suggestion


@dataclass(frozen=True)
class Example:
    name: str
    description: str
    next_commands: tuple[str, ...]  # to be run in the example's directory
    made: Callable[[], dict[str, bytes]] = dict

    def contents(self) -> dict[str, bytes]:
        shipped = files(__name__) / self.name
        return {each.name: each.read_bytes() for each in shipped.iterdir() if each.is_file()} | self.made()

    def write(self, directory: Path, force: bool = False) -> list[str]:
        """The names written. Other files in the directory stay, and without `force` a clash writes nothing."""
        contents = dict(sorted(self.contents().items()))
        paths = [directory / name for name in contents]
        try:
            if not force and (there := [path.name for path in paths if path.exists() or path.is_symlink()]):
                raise InputError(
                    f"{directory} already has {', '.join(there)}. Name another directory, or add --force to overwrite."
                )
            directory.mkdir(parents=True, exist_ok=True)
            for path, content in zip(paths, contents.values()):
                path.unlink(missing_ok=True)  # so that a link is replaced, and not the file that it points to
                path.write_bytes(content)
        except OSError as error:
            failed = error.filename or directory  # a full disk names no file
            raise InputError(f"Cannot write {failed}: {error.strerror}. Name another directory.") from None
        return list(contents)


def _load_tables() -> dict[str, bytes]:
    from nestgam_cli.examples.simulation import simulate_load

    days = simulate_load()
    tables = {
        "simulated_load": days,
        "history": days[:-8],
        "yesterday": days[-8:-7],
        "next_week": days[-7:].drop(columns="load"),
    }
    return {f"{name}.csv": each.to_csv(index=False, lineterminator="\n").encode() for name, each in tables.items()}


EXAMPLES = {
    example.name: example
    for example in (
        Example(
            "lucas",
            "25,357 real house sales in Ohio; learns how far a neighbourhood reaches",
            ("fit standard.yaml", "fit nested.yaml", "evaluate runs/standard runs/nested"),
        ),
        Example(
            "load",
            "simulated daily electricity load; learns station weights, thermal inertia and lag weights",
            ("fit nested.yaml", "predict runs/nested simulated_load.csv --quantiles 0.05,0.95 --out forecast.csv"),
            _load_tables,
        ),
    )
}


def listing() -> str:
    return "\n".join(f"  {example.name:<7}{example.description}" for example in EXAMPLES.values())


def find(name: str) -> Example:
    if name not in EXAMPLES:
        raise InputError(f"There is no example '{name}'.{suggestion(name, EXAMPLES)} The examples:\n{listing()}")
    return EXAMPLES[name]
