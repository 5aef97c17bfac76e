extends: my_net.yaml
description: A CNN and GRU against U-Time, on the same people
study:
  variants:
    utime: {recipe: utime/svuh-ucd}
    mine: {}
