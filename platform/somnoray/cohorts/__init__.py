"""Cohort declarations, finding their records, and simulating them."""
