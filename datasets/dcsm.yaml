name: dcsm
title: Danish Center for Sleep Medicine
credit: Perslev et al. 2019 and 2021; scored by the centre's technicians
access: >-
  Its authors hand it out; see the data preparation notes at https://github.com/perslev/U-Time.

records: [{pattern: 'tp[0-9a-f]{8}(?:_[0-9a-f]{4}){3}_[0-9a-f]{12}'}]
signals: ["{record}/psg.h5", "{record}/psg.edf"]
scorings: ["{record}/hypnogram.ids"]

usual_eeg: [C3-M2, C4-M1]
channels:
  F3-M2: []
  F4-M1: []
  C3-M2: []
  C4-M1: []
  O1-M2: []
  O2-M1: []
  EOG-L: [E1-M2]
  EOG-R: [E2-M2]
  Chin: [CHIN]
  ECG: [ECG-II]
  Leg-L: [LAT]
  Leg-R: [RAT]
  NasalPressure: [NASAL]
  Snore: [SNORE]
  Thorax: [THORAX]
  Abdomen: [ABDOMEN]
  SpO2: [SPO2]

simulation:
  layouts:
    usual:
      record: tp{uuid}
      unscored_epochs: 1
      files: {"{record}/psg.h5": hdf5, "{record}/hypnogram.ids": runs}
      # The files state no unit.
      channels:
        F3-M2: {label: F3-M2, rate: 256, unit: V}
        F4-M1: {label: F4-M1, rate: 256, unit: V}
        C3-M2: {label: C3-M2, rate: 256, unit: V}
        C4-M1: {label: C4-M1, rate: 256, unit: V}
        O1-M2: {label: O1-M2, rate: 256, unit: V}
        O2-M1: {label: O2-M1, rate: 256, unit: V}
        EOG-L: {label: E1-M2, rate: 256, unit: V}
        EOG-R: {label: E2-M2, rate: 256, unit: V}
        Chin: {label: CHIN, rate: 256, unit: V}
        ECG: {label: ECG-II, rate: 256, unit: V}
        NasalPressure: {label: NASAL, rate: 256}
        SpO2: {label: SPO2, rate: 32}
