extends: fullsleepnet/mesa
name: fullsleepnet-ablation-mesa
description: FullSleepNet with and without its recurrent part and attention, on MESA
study: {grid: {model.variant: [CRA, CR, CA, C]}}
published:
  source: Zan and Yildiz 2023
  rows:
    variant-CRA: {auprc: 0.696, auroc: 0.962, accuracy: 0.829, macro_f1: 0.761, kappa: 0.755}
    variant-CR: {auprc: 0.689, auroc: 0.960, accuracy: 0.828, macro_f1: 0.754, kappa: 0.753}
    variant-CA: {auprc: 0.514, auroc: 0.918, accuracy: 0.782, macro_f1: 0.653, kappa: 0.685}
    variant-C: {auprc: 0.506, auroc: 0.912, accuracy: 0.776, macro_f1: 0.656, kappa: 0.674}
