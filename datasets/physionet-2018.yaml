name: physionet-2018
title: PhysioNet/CinC Challenge 2018, training set
credit: PhysioNet (challenge-2018), ODC-By; scored by the study's technologists
download: https://physionet.org/files/challenge-2018/1.0.0

# The test records, whose names begin with `te`, have no labels.
records: [{pattern: 'tr\d\d-\d{4}'}]
signals: ["{record}.hea"]
scorings: ["{record}.arousal", "{record}-arousal.mat"]

usual_eeg: [C3-M2, C4-M1]
channels:
  F3-M2: []
  F4-M1: []
  C3-M2: []
  C4-M1: []
  O1-M2: []
  O2-M1: []
  EOG-L: [E1-M2]
  Chin: [Chin1-Chin2]
  Abdomen: [ABD]
  Thorax: [CHEST]
  Airflow: [AIRFLOW]
  SpO2: [SaO2]
  ECG: []

simulation:
  layouts:
    usual:
      record: tr03-{number:04d}
      people: 9999
      lead_seconds: 360
      tail_seconds: 25
      files:
        training/{record}/{record}.hea: wfdb
        training/{record}/{record}.arousal: wfdb-annotations
        training/{record}/{record}-arousal.mat: stage-masks
      channels:
        F3-M2: {label: F3-M2, rate: 200, unit: uV}
        F4-M1: {label: F4-M1, rate: 200, unit: uV}
        C3-M2: {label: C3-M2, rate: 200, unit: uV}
        C4-M1: {label: C4-M1, rate: 200, unit: uV}
        O1-M2: {label: O1-M2, rate: 200, unit: uV}
        O2-M1: {label: O2-M1, rate: 200, unit: uV}
        EOG-L: {label: E1-M2, rate: 200, unit: uV}
        Chin: {label: Chin1-Chin2, rate: 200, unit: uV}
        Abdomen: {label: ABD, rate: 200, unit: uV, scale: 200}
        Thorax: {label: CHEST, rate: 200, unit: uV, scale: 200}
        Airflow: {label: AIRFLOW, rate: 200, unit: uV, scale: 500}
        SpO2: {label: SaO2, rate: 200, unit: "%"}
        ECG: {label: ECG, rate: 200, unit: mV}
