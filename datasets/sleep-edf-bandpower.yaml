name: sleep-edf-bandpower
title: Band powers of the Sleep-EDF Expanded cassette study, without waveforms
credit: >-
  Kemp et al. 2000; PhysioNet (sleep-edfx), ODC-By; scored by the study's technicians; features by
  rohnns/automated-sleep-staging
access: >-
  It is a third party's extract of Sleep-EDF. The band-power view computes such features from the
  waveforms of sleep-edf-153, which can be fetched.

records: [{pattern: '(?P<who>SC4\d\d)\d', person: "{who}"}]
signals: ["{record}.npz"]
scorings: ["{record}.npz"]
band_powers: [Fpz-Cz, Pz-Oz, EOG]
reading: {length_tolerance: 0}

usual_eeg: [Fpz-Cz]
channels: {Fpz-Cz: [], Pz-Oz: [], EOG: []}

simulation:
  layouts:
    usual:
      record: SC4{number:02d}{night}
      first_number: 0
      people: 100
      nights: 2
      unscored_epochs: 1
      files: {"{record}.npz": band-powers}
      channels:
        Fpz-Cz: {label: Fpz-Cz, rate: 100, unit: uV}
        Pz-Oz: {label: Pz-Oz, rate: 100, unit: uV}
        EOG: {label: EOG, rate: 100, unit: uV}
