name: utime-shhs1
description: U-Time's recipe on SHHS-1 with a hold-out, which the paper did not run
data: {cohort: shhs1, unscored: drop}
view: {name: waveform, rate: 100}
model: {name: utime}
split: {test: 0.2, validation: 0.05}
training:
  phases:
    - passes: 2000
      window: 35
      batch_size: 12
      loss: dice
      optimiser: {name: adam, learning_rate: 5e-6}
      stop: {metric: macro_f1, patience: 150}
