"""Answering a load's LP: by sub-solves, or by the exact chain sweep."""
