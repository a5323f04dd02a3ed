"""A run's screen, and its tabs."""
