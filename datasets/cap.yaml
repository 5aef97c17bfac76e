name: cap
title: CAP Sleep Database
credit: Terzano et al. 2001; PhysioNet (capslpdb), ODC-By; scored by the study's neurologists
download: https://physionet.org/files/capslpdb/1.0.0

records:
  - pattern: '(?P<diagnosis>n|brux|ins|narco|nfle|plm|rbd|sdb)\d+'
    metadata: {diagnosis: "{diagnosis}"}
signals: ["{record}.edf"]
scorings: ["{record}.txt", "{record}.edf.st"]

# The montage varies from record to record.
usual_eeg: [C4-M1, C3-M2]
channels:
  C4-M1: []
  C3-M2: []
  F4-C4: []
  C4-P4: []
  EOG: [ROC-LOC, LOC-ROC]
  Chin: [EMG1-EMG2]
  ECG: [ECG1-ECG2]
  SpO2: [SAO2]

simulation:
  layouts:
    healthy:
      <<: &quirks
        start: 1985-01-01 23:55:07
        lead_seconds: 217
        tail_seconds: 11
        unscored_epochs: 4
        files: {"{record}.edf": edf, "{record}.txt": remlogic}
      record: n{number}
      channels:
        C4-M1: {label: C4-A1, rate: 512, unit: uV}
        EOG: {label: ROC-LOC, rate: 128, unit: uV}
        Chin: {label: EMG1-EMG2, rate: 256, unit: uV}
    patients:
      <<: *quirks
      record: nfle{number}
      channels:
        C3-M2: {label: C3A2, rate: 100, unit: mV}
        EOG: {label: ROC-LOC, rate: 100, unit: mV}
        Chin: {label: EMG1-EMG2, rate: 100, unit: mV}
