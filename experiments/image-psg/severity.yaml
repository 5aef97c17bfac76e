extends: image-psg/image
name: image-psg-severity
description: The image model by severity of sleep apnea
evaluation: {subgroups: [severity]}
study: {}
published:
  source: Jeong et al. 2023
  rows:
    image-psg/normal: {accuracy: 0.8684, macro_f1: 0.8360, weighted_f1: 0.8654}
    image-psg/mild: {accuracy: 0.8662, macro_f1: 0.8337, weighted_f1: 0.8630}
    image-psg/moderate: {accuracy: 0.8444, macro_f1: 0.8198, weighted_f1: 0.8411}
    image-psg/severe: {accuracy: 0.8074, macro_f1: 0.8068, weighted_f1: 0.8066}
