"""The commands that reserve GPUs, on clusters whose GPUs are only declared."""

import re

import pytest
import torch

from support.commands import somnoray, somnoray_json
from support.servers import ray_head

pytestmark = [
    pytest.mark.long,
    pytest.mark.ray,
    pytest.mark.skipif(torch.cuda.is_available(), reason="PyTorch can use a GPU here"),
]
UNUSABLE = r"cannot use GPU 0 on node 127\.0\.0\.1 \(.+\), which Ray reserved"


@pytest.fixture
def commands(source, store, tmp_path):
    places = ["--store", store, "--runs", tmp_path / "runs"]
    return {
        "evaluate": ["evaluate", "starter", "--cohort=svuh-ucd", *places],
        "score": ["score", source, "--out", tmp_path / "scored"],
        "serve": ["serve", "--port=0"],
    }


@pytest.fixture(scope="class")
def cluster(request):
    with ray_head(gpus=request.cls.gpus) as (address, _):
        yield {"RAY_ADDRESS": address}


class TestWithoutGpus:
    gpus = 0

    @pytest.mark.parametrize("name", ["evaluate", "score", "serve"])
    def test_a_share_is_refused(self, cluster, commands, name):
        refused = somnoray(*commands[name], "--gpu-share=0.5", status=1, env=cluster)
        assert "this cluster has none" in refused.stderr
        assert "night(s)" not in refused.stderr


class TestWithAnUnusableGpu:
    gpus = 1

    @pytest.mark.parametrize("name", ["evaluate", "score", "serve"])
    def test_the_error_names_the_node(self, cluster, commands, name):
        failed = somnoray(*commands[name], "--gpu-share=0.5", status=1, env=cluster)
        assert re.search(UNUSABLE, failed.stderr)

    def test_evaluate_tries_it_by_default_and_ends_as_on_cpus(self, cluster, commands, tmp_path):
        log = somnoray(*commands["evaluate"], env=cluster).stderr
        assert re.search(f"Warning: .*{UNUSABLE}.* the CPUs take over", log)
        on_cpus = [*commands["evaluate"], "--gpu-share=0", "--runs", tmp_path / "other"]
        results = [somnoray_json(*words, env=cluster) for words in (commands["evaluate"], on_cpus)]
        assert results[0]["metrics"] == results[1]["metrics"]

    def test_more_replicas_than_fit_are_refused(self, cluster, commands):
        options = ["--gpu-share=0.5", "--min-replicas=3"]
        refused = somnoray(*commands["serve"], *options, status=1, env=cluster)
        assert "has room for 2" in refused.stderr
