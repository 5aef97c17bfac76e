"""A user's script with `Cohort.to_ray`, which keeps its cluster until the process ends.

Usage: to_ray_script.py LAB_STORE S3_STORE OUTPUT_FOLDER
"""

import json
import os
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import ray

import somnoray

lab_store, s3_store, output = sys.argv[1:]
# The cluster starts without these, so only the dataset can bring them to its workers.
names = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL")
s3_settings = {name: os.environ.pop(name) for name in names}
local = somnoray.Cohort("folder", lab_store)
local_nights = local.to_ray(["ECG"], records=["cleo", "anna"])
os.environ |= s3_settings
assert s3_settings["AWS_SECRET_ACCESS_KEY"] not in str(ray.get_runtime_context().runtime_env)

nights = somnoray.Cohort("folder", s3_store).to_ray()
for row in nights.take_all():
    night = local.night(row["record"])
    np.testing.assert_array_equal(row["stages"], night.stages)
    for name in ("C4-M1", "ECG"):
        np.testing.assert_array_equal(row[name], night.signals.get(name, []))


def with_seconds(batch):
    return batch | {"seconds": np.array(list(map(len, batch["C4-M1"]))) / batch["C4-M1_rate"]}


def listed(dataset, *columns):
    rows = dataset.to_pandas()[list(columns)].itertuples(index=False)
    return [[np.asarray(value).tolist() for value in row] for row in rows]


batched = nights.map_batches(with_seconds, batch_size=2)
mapped = nights.map(lambda row: row | {"ecg_samples": len(row["ECG"])})
events = nights.filter(lambda row: row["arousals"] > 0)
written = {}
for name, dataset in {"plain": nights, "batched": batched, "mapped": mapped}.items():
    dataset.write_parquet(f"{output}/{name}")
    tables = [pq.read_table(file) for file in Path(output, name).iterdir()]
    assert not [table for table in tables if "PythonObject" in str(table.schema)]
    written[name] = sorted(len(row["ECG"]) for table in tables for row in table.to_pylist())
results = {
    "batched": listed(batched, "record", "seconds"),
    "mapped": listed(mapped, "ecg_samples"),
    "events": listed(events, "onset", "event_kinds", "event_onsets", "event_durations"),
    "written": written,
    "chosen": local_nights.columns()[-4:],
    "rates": listed(local_nights.select_columns(["record", "ECG_unit"]), "record", "ECG_unit"),
}

# The table's columns need no night's file, and any other column does.
Path(lab_store, "folder/nights/anna.parquet").unlink()
results["people"] = listed(local_nights.select_columns(["person"]), "person")
try:
    local_nights.select_columns(["stages"]).take_all()
except Exception as error:
    results["missing"] = "anna.parquet: no such file" in str(error)

results["ray_folder"] = ray._private.worker._global_node.get_session_dir_path()
print(json.dumps(results))
