"""The ways to tie a fleet to a model, behind the interface in `base.py`."""
