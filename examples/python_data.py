"""Looks at an ingested cohort, then trains on one fold with a plain PyTorch loop.

Usage: python examples/python_data.py [STORE]
"""

import sys

import torch
from torch import nn
from torch.utils.data import DataLoader

import somnoray

store = sys.argv[1] if len(sys.argv) > 1 else "store"

cohort = somnoray.Cohort("svuh-ucd", store)
table = cohort.table()
print(table[["record", "person", "epochs", "epochs_N3", "simulated"]].head())

night = cohort.night(table["record"][0], channels=["C3-M2"])
print(night.to_mne())

# The people and inputs of `somnoray run bandpower/sleep-edf --cohort svuh-ucd`, in its first fold.
train, validation, test = somnoray.fold_datasets(
    "bandpower/sleep-edf", cohort="svuh-ucd", store=store, fold=0, window=20
)

torch.manual_seed(0)
model = nn.Sequential(nn.Flatten(2), nn.Linear(15, 32), nn.ReLU(), nn.Linear(32, 5))
optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
for _ in range(10):
    for inputs, stages in DataLoader(train, batch_size=4, shuffle=True):
        logits = model(inputs)  # (batch, epochs, channels, 15) to (batch, epochs, stages)
        loss = nn.functional.cross_entropy(logits.flatten(0, 1), stages.flatten(), ignore_index=-1)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()

with torch.no_grad():
    predicted = torch.cat([model(inputs).argmax(-1) for inputs, _ in DataLoader(test, 32)])
epochs = test.table().query("stage >= 0")
epochs["correct"] = predicted.numpy()[epochs["item"], epochs["position"]] == epochs["stage"]
for person, accuracy in epochs.groupby("person", observed=True)["correct"].mean().items():
    print(f"Test accuracy of {person}: {accuracy:.2f}")
