name: utime-svuh-ucd
description: U-Time on SVUH-UCD, leaving one person out at a time (Perslev et al. 2019)
data: {cohort: svuh-ucd, unscored: drop}
view: {name: waveform, rate: 100}
model: {name: utime}
split: {folds: 25, validation: 0}
training:
  phases:
    - passes: 800
      window: 35
      batch_size: 12
      loss: dice
      optimiser: {name: adam, learning_rate: 5e-6}
