name: shhs1
title: Sleep Heart Health Study, visit 1
credit: National Sleep Research Resource (sleepdata.org), under its data use agreement

record: shhs1-(?P<number>\d{6})
# Both visits of one person carry the same number.
person: shhs-{number}
signals: {file: "{record}.edf"}
scoring: {file: "{record}-nsrr.xml", format: nsrr-xml}
stages: {W: [0], N1: [1], N2: [2], N3: [3, 4], REM: [5], unscored: [6, 9]}

usual_eeg: [C4-M1]
channels:
  C4-M1: [EEG]
  C3-M2: [EEG(sec), EEG2, EEG sec]
  EOG-L: [EOG(L)]
  EOG-R: [EOG(R)]
  Chin: [EMG]
  ECG: [ECG]
  # The thermistor changed early in the study, and a file may hold both. The newer comes first.
  Airflow: [NEW AIR, new A/F, AUX, AIRFLOW]
  Thorax: [THOR RES]
  Abdomen: [ABDO RES]
  SpO2: [SaO2]

simulation:
  record: shhs1-{number:06d}
  first_number: 200001
  signal_folder: polysomnography/edfs/shhs1
  scoring_folder: polysomnography/annotations-events-nsrr/shhs1
  channels:
    SpO2: {label: SaO2, rate: 1}
    C3-M2: {label: EEG(sec), rate: 125, unit: uV}
    ECG: {label: ECG, rate: 125, unit: mV}
    Chin: {label: EMG, rate: 125, unit: uV}
    EOG-L: {label: EOG(L), rate: 50, unit: uV}
    EOG-R: {label: EOG(R), rate: 50, unit: uV}
    C4-M1: {label: EEG, rate: 125, unit: uV}
    Thorax: {label: THOR RES, rate: 10}
    Abdomen: {label: ABDO RES, rate: 10}
    Airflow: {label: NEW AIR, rate: 10}
