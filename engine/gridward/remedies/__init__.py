"""A remedy is what the operator does after an outage has happened. Each is confirmed in AC."""
