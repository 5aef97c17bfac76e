"""Trains, tests and reports with release 58d4a83, without Ray: `folds.py SPEC STORE RUNS`."""

import sys

from support.experiments import planned, trained

spec, store, runs = sys.argv[1:]
trained(planned(store, runs, spec=spec))
