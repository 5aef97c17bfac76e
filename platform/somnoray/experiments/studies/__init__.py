"""Several runs as one study: variants, a search, and their results side by side."""
