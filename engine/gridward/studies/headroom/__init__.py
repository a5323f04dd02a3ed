"""Headroom: how many MW can be added or moved before any outage breaks a limit."""
