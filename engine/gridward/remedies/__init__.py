"""Remedies: what the operator does after one outage has happened, each confirmed in AC."""
