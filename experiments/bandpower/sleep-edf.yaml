name: bandpower-sleep-edf
description: The band-power network on Sleep-EDF's Fpz-Cz, in five folds of people
data: {cohort: sleep-edf-bandpower}
model: {name: band-power}
split: {folds: 5, validation: 0.12}
training:
  phases:
    - passes: 6
      steps: 150
      window: 100
      batch_size: 16
      loss: cross-entropy
      optimiser: {name: adamw, learning_rate: 3e-3, weight_decay: 0.05}
      schedule: cosine
