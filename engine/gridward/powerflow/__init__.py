"""The fast post-contingency power flow."""
