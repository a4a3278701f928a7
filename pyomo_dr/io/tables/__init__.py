"""Reading load tables and session logs."""
