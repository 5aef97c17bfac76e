"""The one-page HTML report of a scored night."""
