"""Scoring files typed from the documentation of their formats."""

NSRR = """<?xml version="1.0" encoding="UTF-8" standalone="no"?>
<PSGAnnotation><EpochLength>30</EpochLength><ScoredEvents>
<ScoredEvent><EventType/><EventConcept>Recording Start Time</EventConcept><Start>0</Start>
<Duration>180.0</Duration><ClockTime>01.01.85 20.29.59</ClockTime></ScoredEvent>
<ScoredEvent><Duration>4.5</Duration><Start>70.2</Start><EventType>Arousals|Arousals</EventType>
<EventConcept>ASDA arousal|Arousal (ASDA)</EventConcept></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>REM sleep|5</EventConcept>
<Start>120.0</Start><Duration>30.0</Duration></ScoredEvent>
<ScoredEvent><EventConcept>Wake|0</EventConcept><EventType>Stages|Stages</EventType>
<Start>0.0</Start><Duration>60.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage 2 sleep|2</EventConcept>
<Start>60.0</Start><Duration>30.0</Duration></ScoredEvent>
<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>Stage 4 sleep|4</EventConcept>
<Start>90.0</Start><Duration>30.0</Duration></ScoredEvent>
</ScoredEvents></PSGAnnotation>"""
PROFUSION = """<CMPStudyConfig><SleepStages><SleepStage>0</SleepStage><SleepStage>0</SleepStage>
<SleepStage>2</SleepStage><SleepStage>4</SleepStage><SleepStage>5</SleepStage></SleepStages>
<ScoredEvents><ScoredEvent><Name>Arousal ()</Name><Input>EEG</Input><Duration>4.5</Duration>
<Start>70.2</Start></ScoredEvent></ScoredEvents></CMPStudyConfig>"""
REMLOGIC = """RemLogic Event Export
Patient:\tDoe, Jane
Recording Date:\t01/01/2009

Events Included:
MCAP-A1
SLEEP-S0

Scoring Session:

Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation
W\tUnknown Position\t23:59:03\tSLEEP-S0\t30\tROC-LOC
W\tUnknown Position\t23:59:33\tSLEEP-S0\t30\tROC-LOC
S2\tUnknown Position\t00:00:03\tSLEEP-S2\t30\tROC-LOC
S2\tUnknown Position\t00:00:13\tMCAP-A1\t7\tEEG-F4-C4
S4\tUnknown Position\t00:00:33\tSLEEP-S4\t30\tROC-LOC
R\tUnknown Position\t00:01:03\tSLEEP-REM\t30\tROC-LOC
"""
