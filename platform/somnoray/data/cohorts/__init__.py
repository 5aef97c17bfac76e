"""Cohort declarations, and finding, fetching and reading their records."""
