"""Readers for grids, load tables and session logs."""
