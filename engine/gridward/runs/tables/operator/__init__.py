"""The tables and the verdict of `assess` and `secure`."""
