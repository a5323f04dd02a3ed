"""The exact master problem has the base case's AC equations, and can be ADMM's base block."""
