"""A user's project folder, with a part of each kind."""

import textwrap

import yaml

NET = """
    import torch
    from blocks import mixer
    from torch import nn

    class Net(nn.Module):
        def __init__(self, channels, samples, classes, width: int = 8, dropout=0.0):
            super().__init__()
            self.encoder = mixer(channels * samples, width)
            self.dropout = nn.Dropout(dropout)
            self.head = nn.Linear(width, classes)

        def forward(self, x):
            return self.head(self.dropout(self.encoder(x.flatten(2))))
"""
BLOCKS = """
    from torch import nn

    def mixer(inputs, width):
        return nn.Sequential(nn.Linear(inputs, width), nn.Tanh())
"""
PARTS = """
    import random

    import numpy as np
    import torch

    def log_spectrum(epochs, rate, bins=8):
        power = np.abs(np.fft.rfft(epochs)) ** 2
        bands = [part.mean(axis=-1) for part in np.array_split(power[..., 1:], bins, axis=-1)]
        logs = np.log(np.stack(bands, axis=-1) + 1e-6)
        return logs - np.median(logs, axis=0)

    def jitter(inputs, sd):
        return inputs + sd * (torch.randn_like(inputs) + np.random.normal() + random.random())

    def soft_f1(logits, stages, smooth=1.0):
        p, y = logits.softmax(-1), torch.nn.functional.one_hot(stages, 5)
        return 1 - ((2 * (p * y).sum(0) + smooth) / ((p + y).sum(0) + smooth)).mean()
"""
PHASE = {"passes": 3, "steps": 20, "window": 4, "loss": "cross-entropy"}
SPEC = {
    "data": {"cohort": "svuh-ucd"},
    "model": {"name": "my_net.py:Net"},
    "view": "band-power",
    "split": {"test": 0.34, "validation": 0.25},
    "training": {"phases": [PHASE | {"optimiser": {"learning_rate": 0.02}}]},
    "evaluation": {"draws": 100},
}
EVERY_PART = {
    "view": {"name": "parts.py:log_spectrum", "rate": 32, "bins": 6},
    "model.dropout": 0.1,
    "training.phases.0.loss": {"name": "parts.py:soft_f1", "smooth": 0.5},
    "training.phases.0.augment": [{"name": "parts.py:jitter", "sd": 0.05}],
    "training.phases.0.optimiser": {"name": "RMSprop", "learning_rate": 0.01, "momentum": 0.5},
    "training.phases.0.schedule": {"name": "OneCycleLR", "max_lr": 0.02},
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if not isinstance(text, str):
            text = yaml.safe_dump(text, sort_keys=False)
        (folder / name).write_text(textwrap.dedent(text).lstrip())


def project(folder, **more):
    """Returns its spec."""
    files = {"my_net.py": NET, "blocks.py": BLOCKS, "parts.py": PARTS}
    write(folder, files | {"spec.yaml": SPEC | more})
    return folder / "spec.yaml"
