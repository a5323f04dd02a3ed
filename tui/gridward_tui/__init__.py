"""This package holds the front ends: the command line, the terminal application and the report."""
