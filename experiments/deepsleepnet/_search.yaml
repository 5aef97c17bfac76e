study:
  search:
    trials: 40
    grace_passes: 20
    space:
      model.first_kernel_scale: {low: 0.5, high: 2.0, log: true}
      model.later_kernel_scale: {low: 0.5, high: 2.0, log: true}
      model.filters: [[32, 64], [64, 128], [128, 256]]
      model.lstm_units: [256, 512, 1024]
      model.lstm_layers: {low: 1, high: 3}
      training.phases.*.optimiser.learning_rate: {low: 3e-6, high: 3e-4, log: true}
when_quick:
  study.search.space: {model.first_kernel_scale: {low: 0.5, high: 2.0}, model.lstm_units: [16, 32]}
