name: usleep-across-cohorts
description: U-Sleep, trained on those of its cohorts that are declared here and tested on two more
data:
  cohort: [shhs1, shhs2, mesa, physionet-2018, dcsm, sleep-edf-197, isruc, svuh-ucd]
  pick: every
  channels:
    - [C4-M1, C3-M2, F4-M1, F3-M2, O2-M1, O1-M2, Fpz-Cz, Pz-Oz, Fz-Cz, Cz-Oz]
    - [EOG-L, EOG-R, EOG]
view: {rate: 128, artefacts: clip}
model: {name: usleep}
# 10 % of each cohort for validation, which is 11.8 % of those left beside the test set.
split:
  test: 0.15
  most_test: 100
  validation: 0.118
  most_validation: 50
  unseen: {cohort: [isruc, svuh-ucd]}
training:
  phases:
    - passes: 12000
      steps: 447  # A million epochs of signal.
      window: 35
      batch_size: 64
      augment: [erase-span, drop-channel]
      loss: cross-entropy
      optimiser: {name: amsgrad, learning_rate: 1e-7}
      stop: {patience: 200}
when_quick:
  view.rate: 64
  model.filters: [12, 12, 16, 16, 24, 24]
  model.kernel: 7
  training.phases.0.window: 2
  training.phases.0.steps: 90
  training.phases.0.batch_size: 8
  training.phases.0.optimiser.learning_rate: 0.02
