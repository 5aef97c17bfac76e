"""How a spec or a bundle names a user's model, view, loss or other part, and how it is run."""
