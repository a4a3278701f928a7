"""Fleets, their shards, and the threads or Dask workers that run those."""
