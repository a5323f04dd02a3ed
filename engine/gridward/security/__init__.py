"""Find an outage's physical state and its violations, under the operator's rules."""
