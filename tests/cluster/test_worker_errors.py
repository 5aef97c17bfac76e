import subprocess
import sys

import pytest

from somnoray.cluster.trial_failure import Cause
from somnoray.cluster.worker_errors import describe_failure
from somnoray.common.user_code.tracebacks import CollectiveError, UserCodeError, running

# As PyTorch words them.
OUT_OF_MEMORY = "CUDA out of memory. Tried to allocate 2.00 GiB.\nSee the documentation."
GLOO = "[/pytorch/third_party/gloo/gloo/transport/tcp/pair.cc:553] Connection closed by peer"
NCCL = "NCCL error: remote process exited\nncclRemoteError: A call failed possibly due to a network"


@pytest.mark.parametrize(
    ("text", "cause", "start"),
    [
        ("Sizes differ.", Cause.MISTAKE, "my_net.py:Net failed:"),
        (OUT_OF_MEMORY, Cause.MISTAKE, "RuntimeError: CUDA out of memory."),
        (GLOO, Cause.COLLECTIVE, "RuntimeError: [/pytorch"),
        (NCCL, Cause.COLLECTIVE, "RuntimeError: NCCL error"),
    ],
)
def test_a_users_model_is_not_blamed_for_a_lost_peer_and_cuda_comes_first(text, cause, start):
    with pytest.raises(UserCodeError) as raised, running("my_net.py:Net"):
        raise RuntimeError(text)
    failure = describe_failure(raised.value, rank=3, node="gpu-7")
    assert (failure.cause, failure.message[: len(start)]) == (cause, start)
    assert failure.traceback.startswith("Rank 3 on node gpu-7")
    assert text in failure.traceback


@pytest.mark.parametrize(
    ("text", "cause"), [("CUDA error: misaligned address", Cause.ERROR), ("?", Cause.COLLECTIVE)]
)
def test_a_fault_of_a_ranks_own_gpu_keeps_its_rank_though_a_collective_reports_it(text, cause):
    failure = describe_failure(CollectiveError(text), rank=0, node="gpu-7")
    assert failure.cause is cause
    assert text in failure.message


def test_the_processes_that_drive_a_trial_import_no_pytorch():
    modules = "somnoray.cluster.tune_trial, somnoray.cluster.ray_train"
    code = f"import sys, {modules}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
