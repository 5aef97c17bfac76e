extends: [utime/sleep-edf-39, deepsleepnet/_recipe]
name: deepsleepnet-sleep-edf-39
description: DeepSleepNet as U-Time's baseline on Sleep-EDF-39
published:
  source: Supratak et al. 2017, for the original network, as Perslev et al. 2019 quote them
  figures: {f1_W: 0.85, f1_N1: 0.47, f1_N2: 0.86, f1_N3: 0.85, f1_REM: 0.82, macro_f1: 0.77}
