"""`somnoray.Cohort`."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable
from contextlib import suppress
from difflib import get_close_matches
from typing import TYPE_CHECKING

import pandas as pd

from somnoray.api.stored_night import Night, load_night
from somnoray.common.errors import SomnorayError, StorageError, short_list
from somnoray.common.storage import Location
from somnoray.data.cohorts import declaration
from somnoray.data.store.cohort_store import CohortStore, cohorts_in
from somnoray.data.store.night_file import NightSummary
from somnoray.data.store.night_table import night_table

if TYPE_CHECKING:
    from somnoray.cluster.night_dataset import Dataset


class Cohort:
    """The nights of one cohort that a store holds when this is created. It never writes.

    Args:
        name: The cohort's name, or the path of its declaration.
        store: The folder or `s3://` prefix into which it was ingested.

    Raises:
        SomnorayError: The store holds no night of that cohort, or cannot be read.

    Example:
        >>> import somnoray
        >>> cohort = somnoray.Cohort("svuh-ucd", store="store")
        >>> len(cohort)
        6
    """

    def __init__(
        self, name: str | os.PathLike[str], store: str | os.PathLike[str] = "store"
    ) -> None:
        name = os.fspath(name)
        if name.lower().endswith((".yaml", ".yml")):
            name = declaration.Cohort.load(name).name
        self._store = CohortStore.within(store, name)
        self._nights = dict(sorted(self._store.nights().items()))
        if not self._nights:
            advice = _where_to_look(Location.of(store), name)
            raise SomnorayError(f"{Location.of(store)} holds no nights of '{name}'. {advice}")

    def __len__(self) -> int:
        return len(self._nights)

    def __repr__(self) -> str:
        return f"<Cohort at {self._store.folder}: {len(self):,} nights>"

    def table(self) -> pd.DataFrame:
        """A DataFrame with a row for each night, in the order of the records. It reads no signal.

        The columns are `record`, `person`, `channels`, `arrays`, `epochs`, `epochs_W` to
        `epochs_REM`, `epochs_unscored`, `arousals`, `second_scorer` and `simulated`, and then each
        key of the metadata. A key that clashes with another column gets the prefix `metadata_`.

        Example:
            >>> import somnoray
            >>> table = somnoray.Cohort("svuh-ucd").table()
            >>> table[["record", "epochs", "simulated"]].head(2)
                 record  epochs  simulated
            0  ucddb002     120       True
            1  ucddb003     120       True
        """
        table = night_table(list(self._nights.values())).to_pandas()
        # Unlike arrays, tuples can be compared, counted and grouped by.
        return table.assign(
            channels=table["channels"].map(tuple), arrays=table["arrays"].map(tuple)
        )

    def night(self, record: str, channels: str | Iterable[str] | None = None) -> Night:
        """Reads one night.

        Args:
            record: Its name, as in the table.
            channels: The channels and arrays to read. By default all; with `[]`, none.

        Raises:
            SomnorayError: There is no such record, or it lacks one of the channels.

        Example:
            >>> import somnoray
            >>> somnoray.Cohort("svuh-ucd").night("ucddb002", channels=["C3-M2", "Chin"])
            <Night ucddb002: 120 epochs; C3-M2, Chin>
        """
        names = _chosen(channels, _contents([self._summary(record)]), record)
        return load_night(self._store.night_file(record), names)

    def to_ray(
        self,
        channels: str | Iterable[str] | None = None,
        *,
        records: str | Iterable[str] | None = None,
    ) -> Dataset:
        """The nights as a lazy `ray.data.Dataset`, with a row for each night.

        Each channel is a column under its name, with `NAME_rate` and `NAME_unit`, and so is each
        array. They replace `channels` and `arrays` among the columns of `table`. It also has
        `onset`, `stages`, `second_stages`, `event_onsets`, `event_durations`, and `event_kinds`
        as words with spaces between them. What a night lacks is an empty array.

        It uses the Ray cluster that this process has joined or that RAY_ADDRESS names. Otherwise
        it starts a private one, which lasts until the process ends.

        Args:
            channels: The channels and arrays to read. By default, all that any night has.
            records: The nights to read, in this order. By default, all.

        Raises:
            SomnorayError: There is no such record, or none of the nights has one of the channels.

        Example:
            >>> import somnoray
            >>> nights = somnoray.Cohort("svuh-ucd").to_ray(channels=["C3-M2"])
            >>> night = nights.take(1)[0]
            >>> night["record"], night["C3-M2"].shape, night["C3-M2_rate"]
            ('ucddb002', (460800,), 128.0)
        """
        from somnoray.cluster.night_dataset import night_dataset  # The rest needs no Ray.

        wanted = self._nights if records is None else _listed(records)
        if not (nights := list(map(self._summary, wanted))):
            raise SomnorayError("records is empty. Name at least one, or leave it out for all.")
        names = _chosen(channels, _contents(nights), self._store.folder.name)
        return night_dataset(self._store, nights, names)

    def _summary(self, record: str) -> NightSummary:
        if record not in self._nights:
            advice = _nearest(str(record), self._nights)
            raise SomnorayError(f"{self._store.folder} has no record {record!r}. {advice}")
        return self._nights[record]


def _listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(dict.fromkeys(names))


def _contents(nights: Iterable[NightSummary]) -> list[str]:
    return _listed(name for night in nights for name in (*night.channels, *night.arrays))


def _chosen(channels: str | Iterable[str] | None, stored: list[str], owner: str) -> list[str]:
    names = stored if channels is None else _listed(channels)
    for name in names:
        if name not in stored:
            raise SomnorayError(f"{owner} has no channel {name!r}. {_nearest(str(name), stored)}")
    return names


def _nearest(wrong: str, valid: Collection[str]) -> str:
    """Like `errors.suggest`, for lists that may be thousands long."""
    listing = f"It has {short_list(valid, most=12)}."
    by_folded = {name.casefold(): name for name in valid}
    nearest = get_close_matches(wrong.casefold(), by_folded, n=1, cutoff=0.4)
    return f"Did you mean '{by_folded[nearest[0]]}'? {listing}" if nearest else listing


def _where_to_look(store: Location, name: str) -> str:
    # Whoever may read one cohort need not be allowed to list what lies around it.
    with suppress(StorageError):
        if cohorts := [cohort for cohort in cohorts_in(store) if cohort != name]:
            return _nearest(name, cohorts)
        folders = [store / folder for folder in store.folders()[:20]]
        if not store.parent.uri.endswith(":"):
            similar = get_close_matches(store.name, store.parent.folders())
            folders += [store.parent, *(store.parent / folder for folder in similar)]
        for folder in folders:
            if CohortStore.within(folder, name).exists():
                return f"Did you mean store='{folder}'?"
    return f"Give the store that you ingested it into, or run `somnoray ingest {name}`."
