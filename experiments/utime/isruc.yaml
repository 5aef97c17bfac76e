extends: utime/_recipe
name: utime-isruc
description: U-Time on ISRUC's first subgroup, in 10 folds of people
data: {cohort: isruc, exclude: ["sg2-*", "sg3-*", "*-40"]}
split: {folds: 10}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.87, f1_N1: 0.55, f1_N2: 0.79, f1_N3: 0.87, f1_REM: 0.78, macro_f1: 0.77}
