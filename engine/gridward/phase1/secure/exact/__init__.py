"""The master problem that has the base case's AC equations, and ADMM's blocks beside it."""
