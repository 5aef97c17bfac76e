name: cwt-googlenet-by-person
description: CWT + GoogLeNet + BiLSTM in 20 folds of people; the paper's own data is private
data: {cohort: svuh-ucd, channels: [[C4-M1, C3-M2]], unscored: drop}
model: {name: cwt-googlenet}
split: {folds: 20, validation: 0.1}
training:
  phases:
    - passes: 30
      window: 1
      batch_size: 32
      sampler: oversampled
      loss: cross-entropy
      optimiser: {learning_rate: 1e-4}
      stop: {patience: 5}
when_quick:
  training.phases.0.steps: 50
  training.phases.0.optimiser.learning_rate: 0.001
published:
  source: >-
    ElMoaqet et al. 2023, on their own private data. Accuracy and macro F1 come from one table and
    the stages from another, which implies 0.779 and 0.762
  figures: {accuracy: 0.769, macro_f1: 0.757, f1_W: 0.840, f1_N1: 0.561, f1_N2: 0.827, f1_N3: 0.766, f1_REM: 0.817}
