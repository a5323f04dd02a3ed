"""Carrying a run out: beginning or resuming it, and taking it to its end."""
