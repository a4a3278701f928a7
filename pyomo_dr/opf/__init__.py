"""The multi-period DC optimal power flow."""
