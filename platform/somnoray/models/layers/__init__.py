"""What the architectures share, and their fast paths on a CPU."""
