"""Splits. All nights of one person are on the same side, unless a spec asks otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from somnoray.errors import SomnorayError
from somnoray.formats import digest
from somnoray.settings import Settings

_DEFAULT_TEST_SHARE = 0.2


@dataclass(frozen=True)
class Fold:
    """The names of the records on each side."""

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]


class Split(Settings):
    """Cross-validation over `folds`, or a hold-out of the share `test`.

    `validation` is a share of the people who are left after the test set is taken.
    """

    by: Literal["person", "record"] = "person"
    folds: Annotated[int, Field(ge=2)] | None = None
    test: Annotated[float, Field(gt=0, lt=1)] | None = None
    validation: Annotated[float, Field(ge=0, lt=1)] = 0.1

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        if self.folds and self.test:
            raise ValueError("both `folds` and `test` are given. Set one of them to null.")
        return self

    def make(self, person_of_record: Mapping[str, str], seed: int) -> list[Fold]:
        if self.by == "record":
            person_of_record = {record: record for record in person_of_record}
        # A hash gives the same order under any version of NumPy.
        people = sorted(set(person_of_record.values()), key=lambda person: digest(seed, person))
        records = sorted(person_of_record)

        def records_of(group: set[str]) -> tuple[str, ...]:
            return tuple(record for record in records if person_of_record[record] in group)

        folds = []
        for number, test in enumerate(self._test_groups(people)):
            rest = sorted(set(people) - test, key=lambda person: digest(seed, number, person))
            held = _people_in(self.validation, len(rest))
            if held >= len(rest):
                raise SomnorayError(
                    f"split: of {len(people)} people, none is left for training beside "
                    f"{len(test)} for testing and {held} for validation. Add nights, or lower "
                    "split.test and split.validation."
                )
            folds.append(Fold(*map(records_of, (set(rest[held:]), set(rest[:held]), test))))
        return folds

    def _test_groups(self, people: list[str]) -> list[set[str]]:
        if self.folds is None:
            return [set(people[: _people_in(self.test or _DEFAULT_TEST_SHARE, len(people))])]
        if self.folds > len(people):
            raise SomnorayError(
                f"split.folds is {self.folds}, but there are only {len(people)} people. "
                f"Add nights, or use --set split.folds={max(2, len(people))}."
            )
        return [set(group.tolist()) for group in np.array_split(np.array(people), self.folds)]

    def shrunk(self) -> Self:
        return self.changed(folds=None, test=0.25, validation=0.15)


def _people_in(share: float, people: int) -> int:
    return max(1, round(share * people)) if share else 0
