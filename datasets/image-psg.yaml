name: image-psg
title: Korean image-based PSG (AI Hub dataset 210)
credit: Jeong et al. 2023; AI Hub, under a permit from Korea's National Information Society Agency
access: Apply for a permit for dataset 210 at https://aihub.or.kr, and download it there.

# That EM is Embla and NX is Nox is inferred. Repeat visitors cannot be linked.
records:
  - {pattern: '(?P<centre>[A-Z])\d{4}-EM-\d\d-\d{4,}', metadata: {device: Embla, centre: "{centre}"}}
  - {pattern: '(?P<centre>[A-Z])\d{4}-NX-\d\d-\d{4,}', metadata: {device: Nox, centre: "{centre}"}}
  # What `somnoray export-pages` writes.
  - {pattern: '(?P<who>X\d{4,})-XX-\d\d-\d{4,}', person: "{who}"}
pages: "{record}_standard"
signals: ["{record}_edf.edf"]
scorings: ["{record}*.json"]
shared_scorings: "*.json"

usual_eeg: [C4-M1, C3-M2]
channels:
  Accel-X: [X Axis, Gravity X]
  Accel-Y: [Y Axis, Gravity Y]
  Accel-Z: [Z Axis]
  C3-M2: []
  C4-M1: []
  O1-M2: []
  O2-M1: []
  EOG-L: [E1-M2, Left-A2]
  EOG-R: [E2-M1, Right-A1]
  Chin: [1-2, "*Chin*", "*EMG.*"]
  ECG: [EKG]
  NasalPressure: [Flow]
  Airflow: [Thermistor]
  Thorax: [Chest]
  Abdomen: []
  Snore: [Snore, Derived Snore]
  Audio: [Audio Volume dB, Snoring Sensor]
  Leg-L: [Left Leg, "Leg*L"]
  Leg-R: [Right Leg, "Leg*R"]
  SpO2: [Saturation]

simulation:
  layouts:
    nox:
      <<: &quirks {start: 2019-03-01 23:55:13, lead_seconds: 47, unscored_epochs: 1, people: 9999}
      record: A2019-NX-01-{number:04d}
      files:
        A2019-NX-01/{record}/{record}_edf.edf: edf
        A2019-NX-01/{record}/{record}_standard: pages
        A2019-NX-01/{record}/{record}_annotation.json: patient-json
      channels:
        Accel-X: {label: X Axis, rate: 20, unit: g}
        Accel-Y: {label: Y Axis, rate: 20, unit: g}
        Accel-Z: {label: Z Axis, rate: 20, unit: g}
        C3-M2: {label: C3-M2, rate: 200, unit: V}
        C4-M1: {label: C4-M1, rate: 200, unit: V}
        O1-M2: {label: O1-M2, rate: 200, unit: V}
        O2-M1: {label: O2-M1, rate: 200, unit: V}
        EOG-L: {label: E1-M2, rate: 200, unit: V}
        EOG-R: {label: E2-M1, rate: 200, unit: V}
        Chin: {label: 1-2, rate: 200, unit: V}
        ECG: {label: ECG, rate: 200, unit: V}
        NasalPressure: {label: Flow, rate: 200, unit: cmH2O, scale: 2}
        Airflow: {label: Thermistor, rate: 25, unit: V, scale: 700}
        Thorax: {label: Chest, rate: 25, unit: V, scale: 200}
        Abdomen: {label: Abdomen, rate: 25, unit: V, scale: 200}
        Snore: {label: Snore, rate: 200, unit: cmH2O}
        Audio: {label: Audio Volume dB, rate: 100, unit: dB}
        Leg-L: {label: Left Leg, rate: 200, unit: V}
        Leg-R: {label: Right Leg, rate: 200, unit: V}
        SpO2: {label: Saturation, rate: 3, unit: "%"}
    embla:
      <<: *quirks
      record: B2019-EM-01-{number:04d}
      files:
        B2019-EM-01/{record}/{record}_edf.edf: edf
        B2019-EM-01/{record}/{record}_standard: pages
        B2019-EM-01/{record}/{record}_annotation.json: patient-json
      channels:
        Accel-X: {label: Gravity X, rate: 10, unit: g}
        Accel-Y: {label: Gravity Y, rate: 10, unit: g}
        C3-M2: {label: C3-A2, rate: 200, unit: uV}
        C4-M1: {label: C4-A1, rate: 200, unit: uV}
        O1-M2: {label: O1-A2, rate: 200, unit: uV}
        O2-M1: {label: O2-A1, rate: 200, unit: uV}
        EOG-L: {label: Left-A2, rate: 200, unit: uV}
        EOG-R: {label: Right-A1, rate: 200, unit: uV}
        Chin: {label: Lower.Left-Chin, rate: 200, unit: uV}
        ECG: {label: EKG, rate: 200, unit: mV}
        NasalPressure: {label: Flow, rate: 20, unit: L/s, scale: 0.8}
        Airflow: {label: Thermistor, rate: 20, unit: uV, scale: 700}
        Thorax: {label: Thorax, rate: 10, unit: uV, scale: 200}
        Abdomen: {label: Abdomen, rate: 10, unit: uV, scale: 200}
        Leg-L: {label: Leg/L, rate: 200, unit: uV}
        Leg-R: {label: Leg/R, rate: 200, unit: uV}
        SpO2: {label: SpO2, rate: 2, unit: "%"}
