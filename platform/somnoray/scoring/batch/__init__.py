"""Scoring files and folders into a folder of results."""
