extends: utime/isruc
name: utime-channels
description: U-Time with more channels on ISRUC; the sets are our stand-ins for the paper's
study:
  variants:
    eeg: {data.channels: [C3-M2]}
    eeg-eog: {data.channels: [C3-M2, EOG-L]}
    eeg-eog-chin: {data.channels: [C3-M2, EOG-L, Chin]}
    two-eeg-eog: {data.channels: [C3-M2, C4-M1, EOG-L]}
