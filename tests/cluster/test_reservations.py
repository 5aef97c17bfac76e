"""What work by night reserves, on a real cluster with two GPUs that are only declared."""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import psutil
import pytest
import ray
import torch
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from somnoray import SomnorayError
from somnoray.cluster import cache_filler, ray_data
from somnoray.cluster.gpus import has_free_gpu, require_gpus
from somnoray.cluster.ray_cluster import RayCluster
from somnoray.cluster.startup import RayConnection
from somnoray.common.storage import Location
from somnoray.data.store.node_cache import NodeCache
from somnoray.data.store.view_cache import CachedView, Span
from somnoray.data.store.view_reader import ViewReader
from support.servers import ray_head, wait_until

pytestmark = [pytest.mark.ray, pytest.mark.filterwarnings("error:.*ray_remote_args")]
needs_no_cuda = pytest.mark.skipif(torch.cuda.is_available(), reason="PyTorch can use a GPU here")
UNUSABLE = r"\w+Error: .+ cannot use GPU [01] on node 127\.0\.0\.1 \(.+\), which Ray reserved"


@pytest.fixture(scope="module")
def address():
    with ray_head(cpus=4, gpus=2) as (address, _), pytest.MonkeyPatch.context() as patch:
        patch.setenv("RAY_ADDRESS", address)
        with RayConnection():
            yield address


@pytest.fixture
def idle(address):
    wait_until(lambda: ray.available_resources().get("GPU") == 2, "the GPUs to be given back", 60)


def test_gpu_work_spreads_over_every_gpu_in_processes_that_last(idle, tmp_path):
    def night(number):
        (gpu,) = ray.get_gpu_ids()
        (tmp_path / str(gpu)).touch()
        if len(list(tmp_path.iterdir())) < 2:
            time.sleep(1)  # Leaves work for an actor that is still starting.
        share = ray.get_runtime_context().get_assigned_resources()["GPU"]
        return number, os.getpid(), os.environ["CUDA_VISIBLE_DEVICES"], share

    results = ray_data.run_on_gpus([partial(night, number) for number in range(60)], 0.75)
    numbers, processes, gpus, shares = zip(*results, strict=True)
    assert numbers == tuple(range(60))
    assert (len(set(processes)), set(gpus), set(shares)) == (2, {"0", "1"}, {0.75})


def test_inference_without_a_reservation_takes_the_cpu(idle):
    def night(device):
        return device, ray.get_gpu_ids()

    assert RayCluster(gpu_share=0).map_inference("Testing", [night]) == [("cpu", [])]
    held = ray.util.placement_group([{"GPU": 1}] * 2)
    wait_until(lambda: not has_free_gpu(1), "both GPUs to be held", 60)
    assert RayCluster().map_inference("Testing", [night]) == [("cpu", [])]
    ray.util.remove_placement_group(held)


@needs_no_cuda
def test_an_unusable_gpu_is_an_error_if_it_was_asked_for_and_else_a_warning(idle, capsys):
    with pytest.raises(SomnorayError, match=UNUSABLE):
        RayCluster(gpu_share=0.5).map_inference("Testing", [str])
    assert RayCluster().map_inference("Testing", [str]) == ["cpu"]
    assert re.search(f"Warning: {UNUSABLE}", capsys.readouterr().err)


@pytest.mark.parametrize(("share", "room"), [(1, 2), (0.6, 2), (0.5, 4), (0.1, 4)])
def test_more_processes_than_fit_are_refused(address, share, room):
    require_gpus(share, room)
    with pytest.raises(SomnorayError, match=f"has room for {room}"):
        require_gpus(share, room + 1)


@pytest.mark.parametrize(
    "run",
    [
        pytest.param(ray_data.run_in_order, id="task"),
        pytest.param(
            partial(ray_data.run_on_gpus, gpu_share=1), id="actor", marks=pytest.mark.long
        ),
    ],
)
def test_work_that_kills_its_worker_is_given_up(address, tmp_path, run):
    def fatal():
        with (tmp_path / "attempts").open("a") as attempts:
            attempts.write("x")
        os._exit(1)

    with pytest.raises(SomnorayError, match="A worker died 9 times"):
        list(run([fatal]))
    assert (tmp_path / "attempts").read_text() == "x" * 9


def test_a_worker_that_holds_every_cpu_runs_calls_and_can_stop_them(address, tmp_path):
    def place():
        started, context = time.time(), ray.get_runtime_context()
        time.sleep(0.3)
        return context.get_placement_group_id(), started, time.time()

    def endless(number):
        (tmp_path / f"{number}-{os.getpid()}").touch()
        time.sleep(600)

    def in_the_background():
        places = list(ray_data.run_on_this_node([place] * 4, at_once=2))
        calls = [place, *(partial(endless, number) for number in range(5))]
        results = ray_data.run_on_this_node(calls, at_once=2)
        next(results)
        deadline = time.monotonic() + 30
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.1)
        results.close()
        return places

    @ray.remote(num_cpus=4)
    class Worker:
        def train(self):
            with ThreadPoolExecutor(1) as thread:
                return thread.submit(in_the_background).result()

    group = ray.util.placement_group([{"CPU": 4}])
    capturing = PlacementGroupSchedulingStrategy(group, placement_group_capture_child_tasks=True)
    worker = Worker.options(scheduling_strategy=capturing).remote()
    places = ray.get(worker.train.remote(), timeout=60)

    assert [group for group, _, _ in places] == [None] * 4
    assert all(sum(a <= start < b for _, a, b in places) <= 2 for _, start, _ in places)
    started = dict(file.name.split("-") for file in tmp_path.iterdir())
    assert started.keys() == {"0", "1"}
    processes = list(map(int, started.values()))
    wait_until(lambda: not any(map(psutil.pid_exists, processes)), "the tasks to end", 30)
    ray.util.remove_placement_group(group)


def test_ray_data_fills_the_node_cache_ahead_of_any_read(address, bucket, tmp_path, monkeypatch):
    monkeypatch.setenv("SOMNORAY_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache_filler, "_SHARD_BYTES", 1000)
    views = [CachedView(Location.of(bucket) / f"{number}.npy", (50, 3)) for number in range(12)]
    for number, view in enumerate(views):
        view.write(np.full(view.shape, number))
    monkeypatch.setattr(Span, "read_into", lambda *_: pytest.fail("This process read the store."))
    reader, copies = ViewReader(pytest.fail, cache_filler.fill_with_ray_data), NodeCache(tmp_path)
    with reader.keeping(views):
        wait_until(lambda: len(list(copies.views.glob("?" * 16))) == 12, "the copies", 60)
        contents = reader.read([view.span() for view in views])
    assert [set(content.flat) for content in contents] == [{number} for number in range(12)]
