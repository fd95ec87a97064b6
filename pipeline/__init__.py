"""The `oft` command: plans a batch, runs it on Dask and keeps its run folder. Nothing here is public."""
