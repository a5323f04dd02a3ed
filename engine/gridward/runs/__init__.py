"""This package holds a run's settings, its orchestration, its folder and the ways to read it."""
