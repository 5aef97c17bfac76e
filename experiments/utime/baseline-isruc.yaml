extends: [utime/isruc, deepsleepnet/_recipe]
name: deepsleepnet-isruc
description: DeepSleepNet as U-Time's baseline on ISRUC's first subgroup
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.84, f1_N1: 0.46, f1_N2: 0.70, f1_N3: 0.83, f1_REM: 0.72, macro_f1: 0.71}
