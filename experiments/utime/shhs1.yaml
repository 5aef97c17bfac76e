extends: utime/_recipe
name: utime-shhs1
description: U-Time's recipe on SHHS-1 with a hold-out, which the paper did not run
data: {cohort: shhs1}
split: {test: 0.2}
