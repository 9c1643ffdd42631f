"""One question put to a run's model, or to that of each of its groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from nestgam_cli.effects.panel import Panel
from nestgam_cli.errors import InputError, suggestion
from nestgam_cli.questions.drawing import MOST_PANELS, answer_panels
from nestgam_cli.questions.effect import Answer, Question, answer
from nestgam_cli.questions.variables import Variables, listed
from nestgam_cli.store.results import Results
from nestgam_cli.tables.levels import match_level


@dataclass(frozen=True)
class Answers:
    question: Question
    by: str | None
    found: dict[str, tuple[Variables, Answer]]  # by group; a run of one model has the group ""
    failures: list[str]

    @property
    def table(self) -> pd.DataFrame:
        tables = {group: own.table for group, (_, own) in self.found.items()}
        if self.by is None:
            return tables[""]
        return pd.concat(tables, names=["group", None]).reset_index("group").reset_index(drop=True)

    @property
    def held(self) -> dict[str, dict[str, str]]:
        return {group: own.held for group, (_, own) in self.found.items()}

    @property
    def warnings(self) -> list[str]:
        every = (message for _, own in self.found.values() for message in own.warnings)
        return [*self.failures, *dict.fromkeys(every)]

    def panels(self) -> list[Panel]:
        if len(self.found) > MOST_PANELS:
            raise InputError(
                f"That would take {len(self.found)} panels. Hold {self.by} at one group, or write a table."
            )
        return [
            panel if self.by is None else replace(panel, title=f"{self.by} = {group}: {panel.title}".rstrip(": "))
            for group, (variables, own) in self.found.items()
            for panel in answer_panels(variables, self.question, own)
        ]


def ask(models: Mapping[str, Results], by: str | None, question: Question) -> Answers:
    """Holding `by` at a value chooses that group. A group that has no answer is left out, with a warning."""
    if by is not None and by in question.at:
        if (group := match_level(question.at[by], models)) not in models:
            raise InputError(
                f"The run has no group '{group}'.{suggestion(group, models)} Its groups: {listed([*models])}."
            )
        models = {group: models[group]}
        question = replace(question, at={name: value for name, value in question.at.items() if name != by})
    if by is not None and (by in question.vary or by in question.against):
        raise InputError(f"Each value of {by} has a model of its own, and gets its own answer. Vary another column.")
    found, faults = {}, {}
    for group, run in models.items():
        try:
            found[group] = (variables := Variables(run)), answer(variables, question)
        except InputError as error:
            faults[group] = error
    if not found:
        raise next(iter(faults.values()))
    return Answers(question, by, found, [f"{by} = {group} is left out: {error}" for group, error in faults.items()])
