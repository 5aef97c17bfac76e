"""The recipe of phases, and the one loop that follows it."""
