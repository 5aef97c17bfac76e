"""Ingested nights, their manifest and the view cache."""
