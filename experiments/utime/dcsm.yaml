extends: utime/_recipe
name: utime-dcsm
description: U-Time on DCSM, in 5 folds of people
data: {cohort: dcsm}
split: {folds: 5}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.97, f1_N1: 0.49, f1_N2: 0.84, f1_N3: 0.83, f1_REM: 0.82, macro_f1: 0.79}
