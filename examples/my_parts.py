"""A view, an augmentation and a loss. `my_parts.yaml` trains `my_net.py` with them."""

import numpy as np
import torch


def z_scored(epochs, limit=10):  # (epochs, channels, samples) of one night, in µV
    spread = epochs.std(axis=(0, 2), keepdims=True) + 1e-6
    return np.clip(epochs / spread, -limit, limit)


def add_noise(inputs, sd):  # (batch, epochs, channels, samples)
    return inputs + sd * torch.randn_like(inputs)


def poly_loss(logits, stages, epsilon=1.0):  # (epochs, classes) and (epochs,)
    cross_entropy = torch.nn.functional.cross_entropy(logits, stages, reduction="none")
    return (cross_entropy + epsilon * (1 - torch.exp(-cross_entropy))).mean()
