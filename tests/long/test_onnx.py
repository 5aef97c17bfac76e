"""Each architecture as ONNX, against PyTorch."""

import numpy as np
import onnxruntime
import pytest
import torch

from somnoray.data.views import VIEWS
from somnoray.models import ARCHITECTURES
from somnoray.models.inference import predict
from somnoray.scoring.bundle import Bundle, BundleDescription
from somnoray.scoring.onnx_export import as_onnx

pytestmark = [pytest.mark.long, pytest.mark.timeout(1800)]


@pytest.mark.parametrize("name", ARCHITECTURES)
def test_onnxruntime_agrees_with_pytorch(name):
    architecture = ARCHITECTURES[name](name=name).shrunk()
    view = VIEWS[architecture.views[0]]().shrunk()
    description = BundleDescription(architecture=architecture, view=view, channels=({"EEG": ()},))
    torch.manual_seed(0)
    model = architecture.build(description.epoch_shape).eval()
    model.temperature = 0.5
    random = np.random.default_rng(0).uniform(
        0, 100 if "u1" in view.dtype else 2, (6, *description.epoch_shape)
    )
    inputs = random.astype(view.dtype)
    bundle = Bundle(description.changed(arousals=model.finds_arousals), [model])
    found = onnxruntime.InferenceSession(as_onnx(bundle, 6)).run(None, {"view": inputs})
    expected = predict([model], [inputs])
    np.testing.assert_allclose(found[0], expected.probabilities, atol=1e-4)
    if model.finds_arousals:
        np.testing.assert_allclose(found[1], expected.arousals, atol=1e-4)
