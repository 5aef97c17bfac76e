name: sleep-edf-153
title: Sleep-EDF Expanded, cassette study
credit: Kemp et al. 2000; PhysioNet (sleep-edfx), ODC-By; scored by the study's technicians
download: https://physionet.org/files/sleep-edfx/1.0.0

records: [{pattern: '(?P<who>SC4\d\d)\d', person: "{who}"}]
# The two letters after the night differ between a recording and its hypnogram.
signals: ["{record}??-PSG.edf"]
scorings: ["{record}??-Hypnogram.edf"]

usual_eeg: [Fpz-Cz]
channels:
  Fpz-Cz: [EEG Fpz-Cz]
  Pz-Oz: [EEG Pz-Oz]
  EOG: [EOG horizontal]
  Chin: [EMG submental]
  Airflow: [Resp oro-nasal]

simulation:
  layouts:
    cassette:
      record: SC4{number:02d}{night}
      first_number: 0
      people: 100
      nights: 2
      unscored_epochs: 1
      data_record_seconds: 30
      files:
        sleep-cassette/{record}E0-PSG.edf: edf
        sleep-cassette/{record}EC-Hypnogram.edf: edf-annotations
      idle_channels: [{label: Temp rectal, rate: 1, unit: DegC}, {label: Event marker, rate: 1}]
      channels:
        Fpz-Cz: {label: EEG Fpz-Cz, rate: 100, unit: uV}
        Pz-Oz: {label: EEG Pz-Oz, rate: 100, unit: uV}
        EOG: {label: EOG horizontal, rate: 100, unit: uV}
        Airflow: {label: Resp oro-nasal, rate: 1}
        Chin: {label: EMG submental, rate: 1, unit: uV}
