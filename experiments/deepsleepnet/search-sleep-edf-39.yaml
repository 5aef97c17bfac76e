extends: [utime/baseline-sleep-edf-39, deepsleepnet/_search]
name: deepsleepnet-search-sleep-edf-39
description: An Optuna search of DeepSleepNet on Sleep-EDF-39, which the paper did not run
