"""Scoring files. `parse_scoring` tells the formats apart by their content."""
