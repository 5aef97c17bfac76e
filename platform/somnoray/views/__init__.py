"""Pure functions from a night to what a model sees. Training and scoring share them."""

from somnoray.views.waveform import Waveform

View = Waveform
