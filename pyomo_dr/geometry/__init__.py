"""Polytopes, vertex hulls and their volumes. Nothing here knows of loads."""
