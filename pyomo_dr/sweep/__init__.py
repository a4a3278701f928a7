"""Loads that are a chain, and the compiled kernels that answer for them."""
