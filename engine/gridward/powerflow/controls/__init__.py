"""The power flow under the operator's rules puts each control around the one Newton solver."""
