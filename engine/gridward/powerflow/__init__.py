"""This package solves the AC power flow after a contingency quickly, and linearises it."""
