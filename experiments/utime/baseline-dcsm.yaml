extends: [utime/dcsm, deepsleepnet/_recipe]
name: deepsleepnet-dcsm
description: DeepSleepNet as U-Time's baseline on DCSM
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.96, f1_N1: 0.39, f1_N2: 0.82, f1_N3: 0.80, f1_REM: 0.82, macro_f1: 0.76}
