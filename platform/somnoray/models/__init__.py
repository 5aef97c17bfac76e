"""Architectures in plain PyTorch. Each file has a network and the settings that build it."""

from somnoray.models.utime import UTimeSettings

Architecture = UTimeSettings
ARCHITECTURES = {"utime": "U-Time (Perslev et al. 2019)"}
