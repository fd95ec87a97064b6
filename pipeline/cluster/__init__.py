"""The run's side of Dask: getting a cluster, knowing its workers, and handing them jobs."""
