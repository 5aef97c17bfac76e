extends: fullsleepnet/shhs1
name: fullsleepnet-mesa
description: FullSleepNet on MESA, stages and arousals (Zan and Yildiz 2023)
data: {cohort: mesa, require: [all-stages, arousals], trim_wake_minutes: 30}
# The authors keep every second sample, unfiltered.
view: {rate: 128, resampling: nearest}
model: {length: 8388608}
set: {training.phases.0.batch_size: 1}
published:
  source: Zan and Yildiz 2023
  figures: {auprc: 0.696, auroc: 0.962, accuracy: 0.829, macro_f1: 0.761, kappa: 0.755}
