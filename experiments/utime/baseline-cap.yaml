extends: [utime/cap, deepsleepnet/_recipe]
name: deepsleepnet-cap
description: DeepSleepNet as U-Time's baseline on CAP
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.77, f1_N1: 0.28, f1_N2: 0.69, f1_N3: 0.77, f1_REM: 0.75, macro_f1: 0.65}
