data: {cohort: svuh-ucd}
model: {name: "my_net.py:Net", width: 32}
split: {folds: 5}
training:
  phases:
    - {passes: 30, window: 35, loss: cross-entropy, stop: {patience: 5}}
