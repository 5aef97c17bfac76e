"""Test predictions from lists of stages."""

import numpy as np

from somnoray.evaluation.predictions import NightPrediction


def predicted_night(reference, model, record="night", person=None, epochs=None):
    """`epochs` are the positions in the night, if it has gaps."""
    onsets = 7.3 + 30.0 * np.array(range(len(reference)) if epochs is None else epochs)
    certain = np.eye(5, dtype=np.float32)[np.array(model)]
    return NightPrediction(record, person or record, onsets, np.array(reference, np.int8), certain)
