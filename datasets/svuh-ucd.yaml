name: svuh-ucd
title: St. Vincent's University Hospital / University College Dublin Sleep Apnea Database
credit: PhysioNet (ucddb), ODC-By; scored by the study's sleep experts
download: https://physionet.org/files/ucddb/1.0.0

records: [{pattern: 'ucddb\d{3,}'}]
# The .edf files beside these are Holter ECGs, not the PSG.
signals: ["{record}.rec"]
scorings: ["{record}_stage.txt"]
# 6 is artefact and 7 indeterminate; 8 occurs but is undocumented.
reading: {codes: {W: 0, N1: 2, N2: 3, N3: [4, 5], REM: 1, unscored: [6, 7, 8]}}
tables:
  - file: SubjectDetails.xls
    key: {Study Number: "{record}"}
    columns: {ahi: PSG AHI, age: Age, sex: Gender}

usual_eeg: [C3-M2, C4-M1]
channels:
  C3-M2: [C3A2]
  C4-M1: [C4A1]
  EOG-L: [Lefteye]
  EOG-R: [RightEye]
  Chin: [EMG]
  ECG: [ECG]
  Airflow: [Flow]
  Thorax: [ribcage]
  Abdomen: [abdo]
  SpO2: [SpO2]

simulation:
  layouts:
    usual:
      record: ucddb{number:03d}
      first_number: 2
      files: {"{record}.rec": edf, "{record}_stage.txt": stage-list, "{record}_lifecard.edf": holter-edf}
      channels:
        C3-M2: {label: C3A2, rate: 128, unit: uV}
        C4-M1: {label: C4A1, rate: 128, unit: uV}
        EOG-L: {label: Lefteye, rate: 64, unit: uV}
        EOG-R: {label: RightEye, rate: 64, unit: uV}
        Chin: {label: EMG, rate: 64, unit: uV}
        ECG: {label: ECG, rate: 128, unit: mV}
        SpO2: {label: SpO2, rate: 8, unit: "%"}
        Airflow: {label: Flow, rate: 8}
        Thorax: {label: ribcage, rate: 8}
        Abdomen: {label: abdo, rate: 8}
