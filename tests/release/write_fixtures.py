"""Writes a release's fixtures, with that release first on PYTHONPATH: `write_fixtures.py FOLDER`.

FOLDER holds `specs/` to begin with. Only the command line is used, so any release can run this.
"""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

# Results and receipts hold absolute paths. These are right wherever the folder is copied to,
# except in a training worker, which changes its folder.
HERE = "/proc/self/cwd"
# A store and a receipt know a recording by its time of change, which git does not keep.
RECORDED_AT = 1_700_000_000
PLACES = f"--source {HERE}/nights --store {HERE}/store --runs {HERE}/runs"

# `cwt-googlenet` has no small form. The interface list holds the names and shapes of its weights.
SMALL_ARCHITECTURES = {
    "utime": "model={name: utime, filters: 2, pools: [8, 6]}",
    "usleep": "model={name: usleep, filters: [2, 3, 4]}",
    "deepsleepnet": "model={name: deepsleepnet, filters: [2, 2], lstm_units: 4}",
    "fullsleepnet": "model={name: fullsleepnet, filters: [2, 2, 2, 2, 2, 2], lstm_units: 2,"
    " length: null}",
    "s4sleep": "model={name: s4sleep, width: 8, front_filters: 4, state_size: 4,"
    " encoder_blocks: 1, predictor_blocks: 1}",
    "image-psg": "model={name: image-psg, blocks: [1], width: 2, lstm_units: 4, lstm_layers: 1}",
}
# Only planned, for the names of their folders.
OTHER_SETTINGS = [
    *(f"--set model={{name:\\ {name}}}" for name in (*SMALL_ARCHITECTURES, "cwt-googlenet")),
    "--quick",
    "--set seed=3 --set split.test=null --set split.folds=3",
    "--set split.ensemble=2 --set data.unscored=drop --set data.trim_wake_minutes=1",
    "--set training.precision=float32 --set resources.workers=2 --set resources.gpu=true",
    f"--set training.start_from={HERE}/bundles/utime --set model=null",
]


def command_line(command):
    return [sys.executable, "-m", "somnoray", *shlex.split(command), "--json"]


def somnoray(command):
    return json.loads(subprocess.check_output(command_line(command)))


def kill_when_written(command, pattern):
    process = subprocess.Popen(command_line(command), start_new_session=True)
    while not list(Path().glob(pattern)):
        assert process.poll() is None, f"{command} ended before it wrote {pattern}."
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def set_times(nights):
    for file in nights.iterdir():
        os.utime(file, (RECORDED_AT, RECORDED_AT))


def write_bundles():
    for name, model in SMALL_ARCHITECTURES.items():
        places = f"--source {HERE}/nights --store scratch/store --runs scratch/runs"
        bundle = somnoray(f"run specs/architecture.yaml {places} --set '{model}'")["bundle"]
        shutil.copytree(bundle, f"bundles/{name}")
        somnoray(f"score nights/night1.edf --model bundles/{name} --out bundles/{name}-scored")
        shutil.move(f"bundles/{name}-scored/night1.csv", f"bundles/{name}.csv")
        shutil.rmtree(f"bundles/{name}-scored")


def write_stopped_runs():
    places = "--runs stopped"
    kill_when_written(f"run specs/run.yaml {places}", "stopped/run-*/**/pass-000004.safetensors")
    second_trial = "stopped/study-*/search/{}/**/pass-000002.safetensors"
    (record,) = Path("runs").glob("study-*/search.json")
    run = json.loads(record.read_text())["trials"][1]["run"]
    kill_when_written(f"run specs/study.yaml {places}", second_trial.format(run))


def main(folder):
    os.chdir(folder)
    somnoray("simulate specs/lab.yaml nights --nights 6 --hours 0.25")
    set_times(Path("nights"))
    write_bundles()
    run = somnoray("run specs/run.yaml --source nights")
    bundle = f"{HERE}/{os.path.relpath(run['bundle'])}"
    rows = somnoray("run specs/study.yaml")["rows"]
    narrow, wide = (os.path.relpath(row["run"]) for row in rows.values())
    write_stopped_runs()
    evaluate = f"evaluate {bundle} --cohort specs/lab.yaml {PLACES}"
    score = f"score {HERE}/nights --model {bundle} --out {HERE}/scored --format json"
    somnoray(evaluate)
    somnoray(score)

    # What each command prints once its work is done, which needs no cluster.
    commands = [
        f"ingest specs/lab.yaml {HERE}/nights --store {HERE}/store",
        f"run specs/run.yaml {PLACES}",
        f"run specs/study.yaml {PLACES}",
        evaluate,
        f"compare {narrow} {wide}",
        score,
        f"run specs/run.yaml {PLACES} --dry-run",
        f"run specs/study.yaml --store {HERE}/scratch/empty --dry-run",
        f"score {HERE}/nights/night1.edf --model {HERE}/bundles/fullsleepnet --out {HERE}/scratch"
        " --report --format json,edf,xml,tsv --reference nights/night1.xml",
        "explain nights/night1.edf --model bundles/image-psg --epoch 2 --out scratch/cam.png",
        f"export-onnx {bundle} {HERE}/scratch/model.onnx",
        f"simulate specs/lab.yaml {HERE}/scratch/nights --nights 1 --hours 0.1",
        "inspect nights/night1.edf",
        "inspect nights/night1.xml",
        "stats nights/night1.xml",
    ]
    outputs = {command: somnoray(command) for command in commands}
    Path("outputs.json").write_text(json.dumps(outputs, indent=1) + "\n")
    plans = (f"run specs/run.yaml {PLACES} --dry-run {other}" for other in OTHER_SETTINGS)
    folders = {command: somnoray(command)["plan"]["run"] for command in plans}
    Path("run-folders.json").write_text(json.dumps(folders, indent=1) + "\n")

    # Logs and reports are large, and no release reads them.
    for logs in [Path("scratch"), *Path().glob("*/study-*/tune*")]:
        shutil.rmtree(logs)
    for report in Path().rglob("*.html"):
        report.unlink()
    for file in [*Path().rglob("spec.yaml"), Path("outputs.json")]:
        file.write_text(file.read_text().replace(os.getcwd(), HERE))


if __name__ == "__main__":
    main(sys.argv[1])
