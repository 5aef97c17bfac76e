extends: [utime/baseline-dcsm, deepsleepnet/_variants]
name: deepsleepnet-variants-dcsm
description: 13 changes to DeepSleepNet on DCSM; they are our stand-ins for the paper's
published:
  source: Perslev et al. 2019
  rows:
    published: {f1_W: 0.96, f1_N1: 0.39, f1_N2: 0.82, f1_N3: 0.80, f1_REM: 0.82, macro_f1: 0.76}
