extends: utime/_recipe
name: utime-cap
description: U-Time on CAP, in 5 folds of people
data: {cohort: cap, exclude: [brux1, nfle6, nfle25, nfle27, nfle33, n12, n16]}
split: {folds: 5}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.78, f1_N1: 0.29, f1_N2: 0.76, f1_N3: 0.80, f1_REM: 0.76, macro_f1: 0.68}
