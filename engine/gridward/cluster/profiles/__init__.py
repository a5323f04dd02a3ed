"""Cluster profiles: their kinds and settings, and the file that stores them."""
