"""ImageNet features against random ones, with the backbone frozen in both.

The weights come from Hugging Face, so this starts no Ray and needs the network once.
"""

import pytest

from somnoray.cohorts.declaration import Cohort
from somnoray.locations import Location
from somnoray.simulator.cohort import simulate_cohort
from support.docs import update_row
from support.experiments import ingest_here, planned, trained

pytestmark = [pytest.mark.long, pytest.mark.timeout(3600)]
FROZEN = {"model.backbone": "resnet18", "view.size": 64, "training.phases.0.steps": 150}
FROZEN |= {"training.phases.0.frozen": ["encoder"], "training.phases.0.cache_features": True}
WEIGHTS = {"ImageNet": "hf://timm/resnet18.a1_in1k", "Random": "random"}


def test_imagenet_features_stage_scalograms_better_than_random_ones(tmp_path, real_data):
    simulate_cohort(Cohort.load("shhs1"), Location.of(tmp_path / "in"), 12, 3, seed=7)
    sources = {"shhs1": tmp_path / "in", "svuh-ucd": real_data / "ucddb"}
    kappas = {name: [] for name in WEIGHTS}
    for cohort, source in sources.items():
        ingest_here(Cohort.load(cohort), source, tmp_path)
        for name, weights in WEIGHTS.items():
            settings = FROZEN | {"model.weights": weights, "data.exclude": ["ucddb022"]}
            options = {"spec": "cwt-googlenet/by-person", "cohort": cohort, "quick": True}
            kappas[name].append(
                trained(planned(tmp_path, tmp_path, settings, **options)).metrics["kappa"]
            )
    for name, figures in kappas.items():
        update_row("Transfer from ImageNet", name, *(f"{kappa:.2f}" for kappa in figures))
    print(kappas)
    assert kappas["ImageNet"][0] > kappas["Random"][0]
    assert kappas["ImageNet"][1] >= 0.6
