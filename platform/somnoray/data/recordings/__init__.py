"""Signals and scorings, and the readers of their files."""
