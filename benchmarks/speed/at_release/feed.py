"""Prints the seconds that release 58d4a83 takes to feed some passes: `feed.py SPEC STORE RUNS`."""

import sys
import time

from somnoray.cluster.feeding import stream_spans
from somnoray.runs.fold import FoldWork
from somnoray.training.feed import Feed

from somnoray.cluster.startup import Connection
from support.experiments import ALONE, planned

spec, store, runs = sys.argv[1:]
work = FoldWork.of(planned(store, runs, spec=spec), 0)
(phase,), model = work.spec.training.phases, work.spec.model.build(work.description.epoch_shape)
feed = Feed(work.train, phase, model, ALONE, stream_spans)
with Connection(2):
    for number in range(phase.passes):
        if number == 1:  # The first starts Ray's workers.
            started = time.perf_counter()
        for _ in feed.batches([0, number]):
            pass
    print(time.perf_counter() - started)
