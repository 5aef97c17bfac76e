extends: my_net.yaml
view: {name: "my_parts.py:z_scored", rate: 100, limit: 8}
training:
  phases:
    - passes: 30
      loss: {name: "my_parts.py:poly_loss", epsilon: 2}
      augment: [gain, {name: "my_parts.py:add_noise", sd: 0.05}]
      optimiser: {name: RAdam, learning_rate: 1e-2}
      schedule: {name: OneCycleLR, pct_start: 0.2}
