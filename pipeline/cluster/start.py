"""Start a cluster on this machine, or connect to one that exists."""

import logging
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

import dask
from distributed import Client, LocalCluster

from pipeline import gpu
from pipeline.config import Settings
from pipeline.console import log
from pipeline.core import ANNOUNCEMENT, usable_cores, usable_memory
from pipeline.errors import Refused, one_line
from pipeline.jobs import Job
from pipeline.planning.splitting import must_split
from pipeline.signals import StopRequest, block_ctrl_c
from pipeline.worker.messages import COMPILING_TOPIC

# A Dask worker and its solver process, with the kernels loaded and no job.
_IDLE_WORKER_BYTES = 400 * 2**20
_CLOSE_SECONDS = 10
_OWN_CLUSTER = {
    # A task that loses its worker comes back to us, and we decide about another attempt.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.active-memory-manager.start": False,
    # A worker only waits for its solver process, so there is nothing to profile or to serve.
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    # Dask's GPU monitor stops the cluster's start if NVML is broken or cannot read CUDA_VISIBLE_DEVICES.
    "distributed.diagnostics.nvml": False,
    # Every core is solving, so each wake-up of Dask's monitors is taken from a job.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


def worker_count(settings: Settings, jobs: list[Job]) -> int:
    """One for each core, but no more than there are jobs, or than could run side by side in memory."""
    memory = settings.memory or usable_memory()
    by_cores = usable_cores() // max(job.options.threads or 1 for job in jobs)
    # A split job has work for a worker a shard, and takes the memory that there is.
    shards = [job.shards or (settings.workers or by_cores) * must_split(job, memory) for job in jobs]
    by_jobs = sum(max(count, 1) for count in shards)
    if settings.workers:
        return min(by_jobs, settings.workers)
    least = 0 if any(shards) else min(job.memory for job in jobs)
    return max(1, min(by_jobs, by_cores, memory // (_IDLE_WORKER_BYTES + least)))


@contextmanager
def connected(settings: Settings, jobs: list[Job], gpus: list[str], stop: StopRequest) -> Iterator[Client]:
    """A client. On leaving, a cluster is shut down only if it was started here."""
    # What goes wrong is reported by the run, once and in its own words.
    # Dask's own coroutines complain through asyncio when a task is cancelled.
    for name in ("distributed", "distributed.client", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="distributed")
        if settings.own_cluster:
            client = _start(settings, worker_count(settings, jobs), gpus, stack)
        else:
            client = _connect(settings, stop)
        stack.callback(_close, client)
        _announce_compiling(client)
        yield client


def _announce_compiling(client: Client) -> None:
    """Say once that a worker compiles, so that the wait for the first results is no puzzle."""
    unsaid = [ANNOUNCEMENT]

    def announce(event: Any) -> None:
        if unsaid:
            log(unsaid.pop())

    client.subscribe_topic(COMPILING_TOPIC, announce)


def _start(settings: Settings, workers: int, gpus: list[str], stack: ExitStack) -> Client:
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="oft-", ignore_cleanup_errors=True))
    stack.enter_context(dask.config.set({**_OWN_CLUSTER, "temporary-directory": scratch}))
    dashboard = settings.dashboard is not None
    if not dashboard:
        stack.enter_context(dask.config.set({"distributed.scheduler.http.routes": []}))
    keywords: dict[str, Any] = {
        "host": "127.0.0.1",
        # Loopback is open to every user of the machine, and whoever connects can run code. So the cluster
        # takes only TLS connections, with a key that is made for this run and that only its processes have.
        "security": True,
        "protocol": "tls://",
        "threads_per_worker": 1,
        # Jobs are placed by their estimated memory, and are not in the process that Dask would measure.
        "memory_limit": 0,
        "silence_logs": logging.CRITICAL,
        "dashboard_address": f"127.0.0.1:{settings.dashboard or 0}",
        "scheduler_kwargs": {"dashboard": dashboard},
    }
    try:
        with _sigint_blocked():
            cluster = (
                gpu.cuda_cluster(gpus, workers, **keywords)
                if gpus
                else LocalCluster(n_workers=workers, **keywords)
            )
        stack.callback(_close, cluster)
        client = Client(cluster, set_as_default=False)
    except Exception as error:
        cure = "" if hasattr(os, "getuid") else "; on Windows, use WSL"
        raise Refused(f"cannot start a Dask cluster: {one_line(error.__cause__ or error)}{cure}") from error
    if dashboard:
        log(f"Dashboard: {cluster.dashboard_link}")
    return client


def _connect(settings: Settings, stop: StopRequest) -> Client:
    path = settings.scheduler_file
    # The scheduler of a batch job may be starting beside us. Dask would wait for its file for ever.
    deadline = time.monotonic() + settings.worker_timeout
    while path and not (os.path.isfile(path) and os.path.getsize(path)):
        if time.monotonic() > deadline:
            raise Refused(f"the scheduler file {path} did not appear within {settings.worker_timeout:g} s")
        stop.check()
        time.sleep(0.2)
    connect_timeout = dask.utils.parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))
    try:
        with stop.at_once():
            timeout = min(connect_timeout, settings.worker_timeout)
            return Client(settings.scheduler, scheduler_file=path, timeout=timeout, set_as_default=False)
    except Exception as error:
        stop.check()
        raise Refused(
            f"cannot reach the scheduler at {settings.scheduler or path}: {one_line(error)}"
        ) from error


@contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Ctrl-C reaches the whole process group. The cluster's threads and processes inherit this mask."""
    # Starting multiprocessing's tracker unblocks SIGINT, so it must be running already.
    if os.name == "posix":
        resource_tracker.ensure_running()
    block_ctrl_c()
    try:
        yield
    finally:
        block_ctrl_c(False)


def _close(resource: Any) -> None:
    """The results are saved by now, and whatever does not close ends with this process."""
    with suppress(Exception):
        resource.close(timeout=_CLOSE_SECONDS)
