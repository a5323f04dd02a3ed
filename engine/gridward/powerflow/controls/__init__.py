"""The power flow under the operator's rules: each control around the one Newton solver."""
