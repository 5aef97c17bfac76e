extends: sleep-edf-153
name: sleep-edf-197
title: Sleep-EDF Expanded, cassette and telemetry studies

records:
  - {pattern: '(?P<who>SC4\d\d)\d', person: "{who}", metadata: {study: cassette}}
  - {pattern: '(?P<who>ST7\d\d)\d', person: "{who}", metadata: {study: telemetry}}

simulation:
  layouts:
    telemetry:
      record: ST7{number:02d}{night}
      people: 99
      nights: 2
      lead_seconds: 750
      unscored_epochs: 4
      data_record_seconds: 10
      files:
        sleep-telemetry/{record}J0-PSG.edf: edf
        sleep-telemetry/{record}JP-Hypnogram.edf: edf-annotations
      idle_channels: [{label: Marker, rate: 10}]
      channels:
        Fpz-Cz: {label: EEG Fpz-Cz, rate: 100, unit: uV}
        Pz-Oz: {label: EEG Pz-Oz, rate: 100, unit: uV}
        EOG: {label: EOG horizontal, rate: 100, unit: uV}
        Chin: {label: EMG submental, rate: 100, unit: uV}
