"""A ResNet-18 with ImageNet's weights against one with random ones.

The weights come from Hugging Face, so this starts no Ray and needs the network once.
"""

from pathlib import Path

import pytest
import torch
from huggingface_hub import hf_hub_download
from safetensors.torch import load_file

from somnoray.common.storage import Location
from somnoray.data.cohorts.declaration import Cohort
from somnoray.data.simulator.simulate_cohort import simulate_cohort
from support.docs import update_row
from support.experiments import ingest_here, planned, trained

pytestmark = [pytest.mark.long, pytest.mark.timeout(3600)]
REPOSITORY = "timm/resnet18.a1_in1k"
COMMON = {"model.backbone": "resnet18", "view.size": 64, "data.exclude": ["ucddb022"]}
WAYS = {
    "frozen": {"steps": 150, "frozen": ["encoder"], "cache_features": True},
    "trained": {"passes": 3, "steps": 30},
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory, real_data):
    folder = tmp_path_factory.mktemp("lab")
    simulate_cohort(Cohort.load("shhs1"), Location.of(folder / "in"), 12, 3, seed=7)
    for cohort, source in {"shhs1": folder / "in", "svuh-ucd": real_data / "ucddb"}.items():
        ingest_here(Cohort.load(cohort), source, folder)
    return folder


@pytest.mark.parametrize("way", WAYS)
def test_the_hub_s_weights_reach_the_bundle_and_stage_real_eeg(lab, way):
    settings = COMMON | {f"training.phases.0.{key}": value for key, value in WAYS[way].items()}
    for name, weights in {"Random": "random", "ImageNet": f"hf://{REPOSITORY}"}.items():
        options = {"overrides": settings | {"model.weights": weights}, "quick": True}
        results = [
            trained(planned(lab, lab, spec="cwt-googlenet/by-person", cohort=cohort, **options))
            for cohort in ("shhs1", "svuh-ucd")
        ]
        kappas = [f"{result.metrics['kappa']:.2f}" for result in results]
        update_row("Transfer from ImageNet", f"{name}, {way}", *kappas)
        print(name, way, kappas)
    original = load_file(hf_hub_download(REPOSITORY, "model.safetensors"))["conv1.weight"]
    kept = load_file(Path(results[1].bundle, "model.safetensors"))["encoder.backbone.conv1.weight"]
    assert torch.equal(kept, original) == (way == "frozen")
    assert torch.cosine_similarity(kept.flatten(), original.flatten(), dim=0) > 0.9
    assert results[1].metrics["kappa"] >= 0.6
