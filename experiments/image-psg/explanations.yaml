extends: image-psg/image
name: image-psg-explanations
description: Where the image model looks, and how it does with each channel erased or alone
evaluation: {explain: [cam, channels]}
