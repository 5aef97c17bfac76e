"""From a spec to trained models and a report. Start reading at `pipeline.py`."""
