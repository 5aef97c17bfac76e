extends: cwt-googlenet/by-person
name: cwt-googlenet-by-epoch
description: The same in 20 folds of epochs, which the paper's small spread suggests that it used
split: {by: epoch}
published:
  source: >-
    ElMoaqet et al. 2023, on their own private data. Accuracy and macro F1 come from one table and
    the stages from another, which implies 0.779 and 0.762
  figures: {accuracy: 0.769, macro_f1: 0.757, f1_W: 0.840, f1_N1: 0.561, f1_N2: 0.827, f1_N3: 0.766, f1_REM: 0.817}
