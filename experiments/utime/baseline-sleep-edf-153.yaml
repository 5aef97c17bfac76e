extends: [utime/sleep-edf-153, deepsleepnet/_recipe]
name: deepsleepnet-sleep-edf-153
description: DeepSleepNet as U-Time's baseline on Sleep-EDF-153
published:
  source: Perslev et al. 2019
  figures: {f1_W: 0.91, f1_N1: 0.47, f1_N2: 0.81, f1_N3: 0.69, f1_REM: 0.79, macro_f1: 0.73}
