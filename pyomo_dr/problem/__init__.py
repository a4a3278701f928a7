"""What is to be solved, under which settings, and what comes of it. Nothing here solves."""
