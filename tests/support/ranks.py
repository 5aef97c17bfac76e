"""Runs a function on several workers: real processes that meet through a file and talk by gloo."""

import multiprocessing
import os
import sys
import tempfile
import traceback
from datetime import timedelta
from multiprocessing.connection import wait

import torch
from ray import cloudpickle
from torch import distributed

from somnoray.training.distributed import WorkerGroup

# Each worker is a fork of one fresh process, which imports these once.
_PRELOADED = ["pytest", "ray", "somnoray.experiments.pipeline", "torch._dynamo", "torchvision"]


def on_ranks(size, function, *arguments, timeout=120):
    """What `function(workers, *arguments)` returns on each rank, or None where the process died.

    An exception on any rank fails the test. `timeout` is that of each collective, in seconds.
    """
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    work = _pickled_with_its_module(function, arguments)
    processes, pending, results = [], {}, [None] * size
    with tempfile.TemporaryDirectory() as folder:
        try:
            for rank in range(size):
                receiver, sender = context.Pipe(duplex=False)
                settings = (rank, size, folder, timeout, work, sender)
                processes.append(context.Process(target=_worker, args=settings))
                processes[-1].start()
                sender.close()
                pending[receiver] = rank
            while pending:
                ready = wait(pending, timeout=300)
                assert ready, f"ranks {sorted(pending.values())} hang"
                for receiver in ready:
                    rank = pending.pop(receiver)
                    results[rank] = _result(receiver, rank)
        finally:
            for process in processes:
                process.kill()
                process.join()
    return results


def _pickled_with_its_module(function, arguments):
    """No other process can import a test's module, so its code travels by value."""
    module = sys.modules[function.__module__]
    cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps((function, arguments))
    finally:
        cloudpickle.unregister_pickle_by_value(module)


def _result(receiver, rank):
    with receiver:
        try:
            result, failure = cloudpickle.loads(receiver.recv_bytes())
        except EOFError:
            return None
    assert not failure, f"rank {rank} failed:\n{failure}"
    return result


def _worker(rank, size, folder, timeout, work, sender):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    torch.set_num_threads(1)
    try:
        distributed.init_process_group(
            "gloo", f"file://{folder}/rendezvous", timedelta(seconds=timeout), size, rank
        )
        function, arguments = cloudpickle.loads(work)
        outcome = function(WorkerGroup.current(torch.device("cpu")), *arguments), None
    except Exception:
        outcome = None, traceback.format_exc()
    sender.send_bytes(cloudpickle.dumps(outcome))
