"""Bundles, and scoring recordings with them."""
