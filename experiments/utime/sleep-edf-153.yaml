extends: utime/_recipe
name: utime-sleep-edf-153
description: U-Time on Sleep-EDF-153, in 10 folds of people
data: {cohort: sleep-edf-153, trim_wake_minutes: 30}
split: {folds: 10}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.92, f1_N1: 0.51, f1_N2: 0.84, f1_N3: 0.75, f1_REM: 0.80, macro_f1: 0.76}
