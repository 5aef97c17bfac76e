"""A study in this process."""

import json
from pathlib import Path

from support.experiments import run_here


def study_here(spec, store, runs, **options):
    """Returns the content of its `study.json`."""
    return json.loads(Path(run_here(spec, store, runs, **options).run, "study.json").read_text())
