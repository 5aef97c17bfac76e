extends: [utime/physionet-2018, deepsleepnet/_recipe]
name: deepsleepnet-physionet-2018
description: DeepSleepNet as U-Time's baseline on PhysioNet 2018
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.82, f1_N1: 0.58, f1_N2: 0.83, f1_N3: 0.78, f1_REM: 0.85, macro_f1: 0.77}
