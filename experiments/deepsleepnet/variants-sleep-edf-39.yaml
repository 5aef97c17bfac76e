extends: [utime/baseline-sleep-edf-39, deepsleepnet/_variants]
name: deepsleepnet-variants-sleep-edf-39
description: 13 changes to DeepSleepNet on Sleep-EDF-39; they are our stand-ins for the paper's
published:
  source: Supratak et al. 2017, for the original network, as Perslev et al. 2019 quote them
  rows:
    published: {f1_W: 0.85, f1_N1: 0.47, f1_N2: 0.86, f1_N3: 0.85, f1_REM: 0.82, macro_f1: 0.77}
