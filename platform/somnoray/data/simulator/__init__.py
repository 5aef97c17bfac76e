"""Simulated nights, written in a cohort's native layout."""
