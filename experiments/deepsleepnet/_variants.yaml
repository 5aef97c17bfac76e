# The paper's table of 13 changes could not be had. These are our stand-ins, one change each.
study:
  variants:
    published: {}
    first-kernels-half: {model.first_kernel_scale: 0.5}
    first-kernels-double: {model.first_kernel_scale: 2}
    later-kernels-half: {model.later_kernel_scale: 0.5}
    later-kernels-double: {model.later_kernel_scale: 2}
    filters-half: {model.filters: [32, 64]}
    filters-double: {model.filters: [128, 256]}
    lstm-256: {model.lstm_units: 256}
    lstm-1024: {model.lstm_units: 1024}
    one-lstm: {model.lstm_layers: 1}
    three-lstms: {model.lstm_layers: 3}
    small-branch: {model.branches: [small]}
    large-branch: {model.branches: [large]}
    no-shortcut: {model.shortcut: false}
