"""The ways in which a restricted master can hold loads, behind the interface in `base.py`."""
