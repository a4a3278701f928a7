"""A PyPSA network as a host. PyPSA itself is imported only when one is solved."""
