extends: utime/_recipe
name: utime-physionet-2018
description: U-Time on PhysioNet 2018, in 5 folds of people
data: {cohort: physionet-2018}
split: {folds: 5}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.83, f1_N1: 0.59, f1_N2: 0.83, f1_N3: 0.79, f1_REM: 0.84, macro_f1: 0.77}
