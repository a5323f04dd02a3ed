"""A headroom study finds how many MW can be added or moved before any outage breaks a limit."""
