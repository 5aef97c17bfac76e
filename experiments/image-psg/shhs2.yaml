extends: image-psg/image
name: image-psg-shhs2
description: The image model tested on SHHS-2, with its absent channels blanked or duplicated
study:
  external:
    blanked: {cohort: shhs2, view: {absent: blanked}}
    duplicated: {cohort: shhs2, view: {absent: duplicated}}
published:
  source: Jeong et al. 2023
  rows:
    blanked: {accuracy: 0.7932, macro_f1: 0.6601, weighted_f1: 0.7970}
    duplicated: {accuracy: 0.8108, macro_f1: 0.6924, weighted_f1: 0.8170}
