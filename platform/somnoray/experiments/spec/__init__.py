"""The keys of a spec, and how one is read, overridden and checked."""
