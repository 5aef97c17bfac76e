extends: utime/_recipe
name: utime-svuh-ucd
description: U-Time on SVUH-UCD, leaving one person out at a time
data: {cohort: svuh-ucd}
split: {folds: 25, validation: 0}
set: {training.phases.0.passes: 800, training.phases.0.stop.patience: null}
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.75, f1_N1: 0.51, f1_N2: 0.79, f1_N3: 0.86, f1_REM: 0.73, macro_f1: 0.73}
