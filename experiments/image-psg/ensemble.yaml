extends: image-psg/image
name: image-psg-ensemble
description: Five image models, each validated on another fifth, with their probabilities averaged
split: {ensemble: 5}
published:
  source: Jeong et al. 2023
  figures: {accuracy: 0.8291, macro_f1: 0.8290, weighted_f1: 0.8276}
