"""The public functions and classes that need more than one package."""
