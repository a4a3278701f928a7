"""Dispatches that the loads can deliver, and their schedules."""
