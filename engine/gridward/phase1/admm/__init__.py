"""This package holds the two-level ADMM: its iteration, its blocks, and the published method."""
