"""Weights & Biases. Nothing here is used unless a spec turns it on."""
