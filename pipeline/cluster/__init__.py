"""The run's side of Dask: getting a cluster, knowing its workers, and handing them jobs."""

from pipeline.errors import Refused, one_line

try:
    import distributed  # noqa: F401
except ImportError as error:
    raise Refused(
        f"oft run needs Dask, which does not load here ({one_line(error)}); "
        "on Windows use WSL, or else solve each instance with oft solve"
    ) from error
