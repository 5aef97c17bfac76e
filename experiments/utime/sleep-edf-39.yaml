extends: utime/_recipe
name: utime-sleep-edf-39
description: U-Time on Sleep-EDF-39, in 20 folds of people
data: {cohort: sleep-edf-39, trim_wake_minutes: 30}
split: {folds: 20}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.87, f1_N1: 0.52, f1_N2: 0.86, f1_N3: 0.84, f1_REM: 0.84, macro_f1: 0.79}
