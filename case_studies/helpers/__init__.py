"""Code that the case studies share."""
