"""Families, bases, terms and transformations by name: ours from their package, others' from entry points."""

import pkgutil
from importlib import import_module
from typing import Generic, TypeVar

from nestgam_cli.errors import InputError, suggestion

Member = TypeVar("Member", bound=type)
Registered = TypeVar("Registered", bound=type)


def class_path(cls: type) -> str:
    # A worker process imports the main script under another name.
    return f"{'__main__' if cls.__module__ == '__mp_main__' else cls.__module__}.{cls.__qualname__}"


def is_redefinition(new: type, old: type) -> bool:
    """Whether they are one class, perhaps defined again, as by a notebook's cell that is run twice."""
    return class_path(new) == class_path(old) and old not in new.__mro__[1:]


class Registry(Generic[Member]):
    """Every module of `package` is imported on first use, so a new file enrols by its decorator alone."""

    def __init__(self, noun: str, package: str, entry_point_group: str) -> None:
        self.noun = noun
        self._package = package
        self._group = entry_point_group
        self._members: dict[str, Member] = {}
        self._searched_package = self._searched_plugins = False

    def register(self, member: Registered) -> Registered:
        """A class decorator; the class's `name` is what specs call it."""
        name = member.name  # type: ignore[attr-defined]
        if name in self._members and not is_redefinition(member, self._members[name]):
            raise TypeError(
                f"{class_path(member)} and {class_path(self._members[name])} are both the {self.noun} '{name}'. "
                "Give one of them a `name` of its own."
            )
        self._members[name] = member  # type: ignore[assignment]
        return member

    def built_in(self) -> dict[str, Member]:
        """Ours, and any that the running program has registered, without the cost of a plug-in search."""
        if not self._searched_package:
            self._searched_package = True
            for module in pkgutil.iter_modules(import_module(self._package).__path__):
                import_module(f"{self._package}.{module.name}")
        return dict(sorted(self._members.items()))

    def all(self) -> dict[str, Member]:
        self.built_in()
        if not self._searched_plugins:
            from importlib.metadata import entry_points

            for entry in entry_points(group=self._group):
                try:
                    self._members.setdefault(entry.name, entry.load())
                except Exception as error:
                    raise InputError(
                        f"The plug-in {self.noun} '{entry.name}' ({entry.value}) failed to load: {error}"
                    ) from error
            self._searched_plugins = True
        return self.built_in()

    def __getitem__(self, name: str) -> Member:
        member = self.built_in().get(name) or self.all().get(name)
        if member is None:
            known = self.all()
            raise InputError(f"Unknown {self.noun} '{name}'.{suggestion(name, known)} Known: {', '.join(known)}.")
        return member
