"""Reads offline W&B runs back from their files."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from wandb.proto.wandb_internal_pb2 import Record
from wandb.sdk.internal.datastore import DataStore


@dataclass
class OfflineRun:
    identity: str = ""
    name: str = ""
    group: str = ""
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    artifact_files: set = field(default_factory=set)


def offline_runs(folder):
    return [_read(file) for file in sorted(Path(folder).glob("wandb/offline-run-*/*.wandb"))]


def _read(file):
    run, store = OfflineRun(), DataStore()
    # The file of a killed process may end anywhere.
    with suppress(Exception):
        store.open_for_scan(str(file))
        while data := store.scan_data():
            record = Record.FromString(data)
            if record.HasField("run"):
                run.identity, run.name = record.run.run_id, record.run.display_name
                run.group = record.run.run_group
                run.config = {x.key: json.loads(x.value_json) for x in record.run.config.update}
            if record.HasField("history"):
                items = record.history.item
                run.history.append(
                    {x.key or ".".join(x.nested_key): json.loads(x.value_json) for x in items}
                )
            if record.HasField("artifact"):
                run.artifact_files |= {entry.path for entry in record.artifact.manifest.contents}
    return run
