extends: utime/isruc
name: isruc-scorers
description: ISRUC's second scorer against its first; nothing is trained
study: {variants: {}, second_scorer: true}
published:
  source: Perslev et al. 2019
  rows:
    second-scorer: {f1_W: 0.92, f1_N1: 0.54, f1_N2: 0.80, f1_N3: 0.85, f1_REM: 0.90, macro_f1: 0.80}
