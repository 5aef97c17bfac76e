name: isruc
title: ISRUC-Sleep, subgroups 1 to 3
credit: Khalighi et al. 2016, University of Coimbra; scored by two of the study's experts
access: >-
  Download its archives from https://sleeptight.isr.uc.pt and unpack each subgroup into a folder
  of its own: subgroup1, subgroup2 and subgroup3.

# Numbers restart in each subgroup, which only a folder's name tells: Subgroup_1, subgroupI,
# ISRUC_S1 and so on. Failing that, the layout shows subgroup 2, and the folder names any other.
records:
  - pattern: '[^/]*(?:group|sg|isruc[ _-]*(?:s|sleep)?)[ _-]*(?:2|II)(?![0-9a-z.])[^/]*/(?:[^/]+/){0,2}(?P<number>\d+)/(?P<night>[12])/(?P=night)'
    <<: &subgroup2 {name: "sg2-{number}-{night}", person: "sg2-{number}", metadata: {subgroup: "2"}}
  - pattern: '[^/]*(?:group|sg|isruc[ _-]*(?:s|sleep)?)[ _-]*(?:3|III)(?![0-9a-z.])[^/]*/(?:[^/]+/){0,2}(?:subject)?(?P<number>\d+)'
    name: sg3-{number}
    metadata: {subgroup: "3"}
  - pattern: '[^/]*(?:group|sg|isruc[ _-]*(?:s|sleep)?)[ _-]*(?:1|I)(?![0-9a-z.])[^/]*/(?:[^/]+/){0,2}(?:subject)?(?P<number>\d+)'
    name: sg1-{number}
    metadata: {subgroup: "1"}
  - pattern: '(?P<number>[1-8])/(?P<night>[12])/(?P=night)'
    <<: *subgroup2
  - pattern: '(?P<folder>[^/]+)/(?P<number>\d+)/(?P=number)'
    name: "{folder}-{number}"
signals: ["{record}.rec", "{record}.edf", "{record}.mat"]
scorings: ["{record}_1.txt", "{record}_1.xlsx"]
second_scorings: ["{record}_2.txt", "{record}_2.xlsx"]
reading:
  codes: {W: 0, N1: 1, N2: 2, N3: 3, REM: 5}
  # The .mat release lacks the last 30 epochs of each night.
  length_tolerance: 30

usual_eeg: [C3-M2, C4-M1]
channels:
  F3-M2: []
  F4-M1: []
  C3-M2: []
  C4-M1: []
  O1-M2: []
  O2-M1: []
  EOG-L: [E1-M2]
  EOG-R: [E2-M1]
  Chin: [X1]
  ECG: [X2]
  SpO2: [SaO2]

simulation:
  layouts:
    subgroup1:
      record: subgroupI/{number}/{number}
      data_record_seconds: 2
      files: &files
        "{record}.rec": edf
        "{record}_1.txt": stage-list
        "{record}_1.xlsx": stage-workbook
        "{record}_2.txt": second-stage-list
      channels:
        EOG-L: {label: LOC-A2, rate: 200, unit: uV}
        EOG-R: {label: ROC-A1, rate: 200, unit: uV}
        C3-M2: {label: C3-A2, rate: 200, unit: uV}
        C4-M1: {label: C4-A1, rate: 200, unit: uV}
        O1-M2: {label: O1-A2, rate: 200, unit: uV}
        Chin: {label: X1, rate: 200, unit: uV}
        SpO2: {label: SaO2, rate: 12.5, unit: "%"}
    subgroup2:
      record: subgroupII/{number}/{night}/{night}
      people: 1
      nights: 2
      files: *files
      channels:
        EOG-L: {label: E1-M2, rate: 200, unit: uV}
        EOG-R: {label: E2-M1, rate: 200, unit: uV}
        C3-M2: {label: C3-M2, rate: 200, unit: uV}
        C4-M1: {label: C4-M1, rate: 200, unit: uV}
        Chin: {label: X1, rate: 200, unit: uV}
    unreferenced:
      record: subgroupIII/{number}/{number}
      people: 1
      files: *files
      channels:
        E1: {label: LOC, rate: 200, unit: uV}
        C3: {label: C3, rate: 200, unit: uV}
        M2: {label: A2, rate: 200, unit: uV}
