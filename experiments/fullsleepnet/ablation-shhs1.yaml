extends: fullsleepnet/shhs1
name: fullsleepnet-ablation-shhs1
description: FullSleepNet with and without its recurrent part and attention, on SHHS-1
study: {grid: {model.variant: [CRA, CR, CA, C]}}
published:
  source: Zan and Yildiz 2023
  rows:
    variant-CRA: {auprc: 0.695, auroc: 0.973, accuracy: 0.875, macro_f1: 0.803, kappa: 0.826}
    variant-CR: {auprc: 0.694, auroc: 0.973, accuracy: 0.871, macro_f1: 0.800, kappa: 0.820}
    variant-CA: {auprc: 0.556, auroc: 0.948, accuracy: 0.850, macro_f1: 0.691, kappa: 0.787}
    variant-C: {auprc: 0.551, auroc: 0.946, accuracy: 0.836, macro_f1: 0.678, kappa: 0.766}
