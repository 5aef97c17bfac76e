import json
from pathlib import Path

import numpy as np

from somnoray import Scorer
from somnoray.data.recordings.reading_options import ReadingOptions
from somnoray.scoring.scoring_options import ScoringOptions
from somnoray.service.model_registry import find_models, model_card
from somnoray.service.replica_messages import ScoringRequest, Upload
from somnoray.service.score_upload import UploadScorer
from support.files import put


def test_a_bundle_under_a_prefix_is_listed_and_scores_as_its_original(finished_run, source, bucket):
    bundle = {file.name: file.read_bytes() for file in Path(finished_run.bundle).iterdir()}
    put(f"{bucket}/models/tiny", bundle)
    uris = find_models(["starter", f"{bucket}/models"])
    assert uris == {"starter": "starter", "tiny": f"{bucket}/models/tiny"}
    assert model_card("tiny", uris["tiny"])["cohorts"] == ["svuh-ucd"]

    night = (source / "ucddb002.rec").read_bytes()
    request = ScoringRequest(
        recording=Upload("night.rec", np.frombuffer(night, np.uint8)),
        reference=None,
        models=("tiny",),
        options=ScoringOptions.of(),
        reading=ReadingOptions(),
        format="json",
    )
    reply = UploadScorer(uris, gpu=False).score(request)
    assert reply.status == 200, reply.body
    expected = Scorer.load(finished_run.bundle).score(night).probabilities
    np.testing.assert_allclose(json.loads(reply.body)["probabilities"], expected, atol=1e-4)
