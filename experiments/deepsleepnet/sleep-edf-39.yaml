name: deepsleepnet-sleep-edf-39
description: DeepSleepNet as U-Time's baseline on Sleep-EDF-39 (Perslev et al. 2019)
data: {cohort: sleep-edf-39, unscored: drop, trim_wake_minutes: 30}
model: {name: deepsleepnet}
split: {folds: 20, validation: 0.05}
training:
  phases:
    - name: epochs
      head: epoch
      passes: 2000
      window: 1
      batch_size: 100
      loss: cross-entropy
      optimiser: {learning_rate: 1e-5}
      stop: {patience: 150}
    - name: sequences
      passes: 200
      window: 25
      batch_size: 10
      loss: cross-entropy
      optimiser: {learning_rate: 1e-5}
      stop: {patience: 150}
when_quick:
  training.phases.*.steps: 70
