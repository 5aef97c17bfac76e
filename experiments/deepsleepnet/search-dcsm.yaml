extends: [utime/baseline-dcsm, deepsleepnet/_search]
name: deepsleepnet-search-dcsm
description: An Optuna search of DeepSleepNet on DCSM, which the paper did not run
