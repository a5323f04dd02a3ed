"""The two-level ADMM: its iteration, its blocks, and the method as published."""
