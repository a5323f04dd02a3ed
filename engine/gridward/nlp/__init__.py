"""This package holds nonlinear programs and their solvers. Nothing here knows of grids."""
