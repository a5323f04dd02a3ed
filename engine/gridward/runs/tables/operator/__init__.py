"""This package makes the tables and the verdict of `assess` and `secure`."""
