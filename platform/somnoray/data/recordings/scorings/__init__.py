"""Scoring files. `opening` tells the formats apart by their content."""
