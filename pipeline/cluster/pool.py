"""The workers of a cluster as they join and leave, and whether each may take jobs."""

import pkgutil
import time
from collections import Counter
from concurrent.futures import Future
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from distributed import Client, KilledWorker

from oftcore import __version__
from pipeline.build import BUILD, worker_builds
from pipeline.cluster.calls import call, in_background
from pipeline.console import log
from pipeline.errors import one_line
from pipeline.jobs import Source
from pipeline.worker import tasks
from pipeline.worker.messages import Inspection, SelfTest, Task

_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 10
# A worker's check is repeated if it fails with an error, which a dying process can cause by chance.
_CHECKS = 2
# A worker is dropped once others have solved this many of the jobs that it failed in a row.
FAILURES_TO_DROP = 3


class State(Enum):
    CHECKING_VERSION = auto()
    INSPECTING = auto()
    TESTING_GPU = auto()
    READY = auto()
    UNFIT = auto()


@dataclass(eq=False)
class Worker:
    address: str
    threads: int
    state: State = State.CHECKING_VERSION
    inspection: Inspection = field(default_factory=lambda: Inspection(host="", memory=0))
    # An owner is one of the few workers that may have a context on their GPU. It uses it if the test passed.
    owner: bool = False
    on_gpu: bool = False
    # Dask pauses a worker that others have filled with data, and one that is about to leave.
    paused: bool = False
    # The answer that the run waits for, and the task that it belongs to.
    pending: Future[Any] | None = None
    task: Task | None = None
    sent: float = 0.0
    failed_checks: int = 0
    # The scheduler's time of the latest heartbeat, and about how many seconds have brought no other.
    heartbeat: float = 0.0
    silence: float = 0.0
    # The jobs that it has failed since its last success, and how many of them others have solved.
    failed_jobs: set[str] = field(default_factory=set)
    solved_elsewhere: int = 0
    last_fault: str = ""
    # The split job of another worker, for which this one holds shards.
    lent_to: Task | None = None

    @property
    def job_in_hand(self) -> Task | None:
        return self.task or self.lent_to


class WorkerPool:
    def __init__(self, client: Client, run_id: str, run: str, inputs: list[Source], device: str) -> None:
        """`inputs` are the instances that a worker must see. `device` is auto, cpu or gpu."""
        self.workers: dict[str, Worker] = {}
        # The latest rejection of a worker, with its reason.
        self.last_rejection = ""
        self.ever_ready = False
        self._client = client
        self._run_id, self._run, self._inputs, self._device = run_id, run, inputs, device
        self._next_poll = 0.0
        self._said: set[str] = set()

    def in_state(self, *states: State) -> list[Worker]:
        return [worker for worker in self.workers.values() if worker.state in states]

    def poll(self) -> list[Worker]:
        """Start checking the workers that have joined, and return those that have left."""
        if time.monotonic() < self._next_poll:
            return []
        present = self._ask_scheduler()
        self._next_poll = time.monotonic() + _POLL_SECONDS
        if present is None:
            for worker in self.workers.values():
                worker.silence += _ANSWER_SECONDS
            return []
        for address, info in present.items():
            if address not in self.workers:
                self.workers[address] = Worker(address, info["nthreads"])
                self._check_version(self.workers[address])
            worker = self.workers[address]
            # Counted in polls, so that a pause of this process is not held against a worker.
            worker.silence = worker.silence + _POLL_SECONDS if worker.heartbeat == info["last_seen"] else 0
            worker.heartbeat, worker.paused = info["last_seen"], info["status"] != "running"
        return [self.workers.pop(address) for address in self.workers.keys() - present.keys()]

    def _ask_scheduler(self) -> dict[str, Any] | None:
        """The scheduler's workers; None if it is too busy to say."""
        client = self._client
        try:
            return client.sync(client.scheduler.identity, callback_timeout=_ANSWER_SECONDS)["workers"]
        except Exception:
            return None if client.status == "running" else {}

    def _check_version(self, worker: Worker) -> None:
        worker.state = State.CHECKING_VERSION
        worker.pending = call(self._client, worker.address, pkgutil.resolve_name, "oftcore:__version__")

    def inspect(self, worker: Worker) -> None:
        worker.state = State.INSPECTING
        arguments = (self._run_id, self._run, self._inputs, self._device != "cpu")
        worker.pending = call(self._client, worker.address, tasks.inspect, *arguments)

    def take_check(self, worker: Worker, answer: Future[Any]) -> None:
        """Act on a worker's answer to the checks of version and build, the inspection or the self-test."""
        if worker.state == State.UNFIT:
            return
        try:
            found = answer.result()
        except BaseException as error:
            worker.failed_checks += 1
            if worker.failed_checks < _CHECKS or isinstance(error, KilledWorker):
                self._check_version(worker)
            else:
                self.reject(worker, f"it cannot run oft-pipeline ({one_line(error)})")
            return
        if isinstance(found, Inspection):
            worker.failed_checks = 0
            self._admit(worker, found)
        elif isinstance(found, SelfTest):
            self._after_self_test(worker, found.fault)
        elif found == __version__:
            # Asked only now, since a worker of an older release has no such function.
            worker.pending = call(self._client, worker.address, worker_builds)
        elif found == {BUILD}:
            self.inspect(worker)
        elif isinstance(found, set):
            builds = f"it has build {min(found - {BUILD})} of oft-pipeline, and this run has {BUILD}"
            self.reject(worker, f"{builds}; install the same code on both, and restart the worker")
        else:
            self.reject(worker, f"it has oft-pipeline version {found}, and this run has {__version__}")

    def _admit(self, worker: Worker, found: Inspection) -> None:
        worker.inspection, worker.owner, worker.on_gpu = found, False, False
        if found.unfit:
            self.reject(worker, found.unfit)
        elif found.no_gpu and self._device == "gpu":
            self.reject(worker, f"it has no usable GPU: {found.no_gpu}")
        else:
            worker.state = State.READY
            self.ever_ready |= self._device != "gpu"
            if found.no_gpu:
                self._say_once(f"Using the CPU: {found.no_gpu}")

    def appoint_owners(self) -> None:
        """Let idle workers start on their GPU, while it has fewer owners than it can bear."""
        owners = Counter(worker.inspection.gpu for worker in self.workers.values() if worker.owner)
        for worker in self.in_state(State.READY):
            gpu = worker.inspection.gpu
            if not (worker.owner or worker.job_in_hand) and owners[gpu] < worker.inspection.most_owners:
                owners[gpu] += 1
                worker.state, worker.owner = State.TESTING_GPU, True
                worker.pending = call(self._client, worker.address, tasks.self_test, self._run_id)

    def _after_self_test(self, worker: Worker, fault: str) -> None:
        if fault and self._device == "gpu":
            self.reject(worker, f"its GPU failed the self-test: {fault}")
            return
        # After a fault it stays an owner, so that the other workers of this GPU are spared the test.
        worker.state, worker.on_gpu, self.ever_ready = State.READY, not fault, True
        if fault:
            self._say_once(
                f"Using the CPU in place of {worker.inspection.gpu}, which failed its self-test: {fault}"
            )

    def reject(self, worker: Worker, reason: str) -> None:
        worker.state, worker.owner = State.UNFIT, False
        self.last_rejection = f"worker {worker.address} gets no jobs: {reason}"
        log(f"Worker {worker.address} gets no jobs: {reason}")

    def note_success(self, worker: Worker, job: str) -> None:
        worker.failed_jobs.clear()
        worker.solved_elsewhere = 0
        for other in self.workers.values():
            other.solved_elsewhere += job in other.failed_jobs

    def suspects(self, worker: Worker) -> bool:
        """Whether this worker failed its last job, while another that could take jobs did not."""
        # Only an owner can take over from an owner, where jobs demand a GPU.
        needs_owner = self._device == "gpu" and worker.on_gpu
        return bool(worker.failed_jobs) and any(
            not (other.failed_jobs or other.paused)
            and (other.owner or not needs_owner)
            and other.state != State.UNFIT
            and other.silence < _ANSWER_SECONDS
            for other in self.workers.values()
        )

    def drop_failing_workers(self) -> None:
        for worker in self.in_state(State.READY):
            if worker.solved_elsewhere >= FAILURES_TO_DROP and not worker.job_in_hand:
                # Its context ends with its solver process, and another worker may take its place.
                worker.pending = call(self._client, worker.address, tasks.release, self._run_id)
                self.reject(worker, f"it fails jobs that other workers solve ({worker.last_fault})")

    def mark_frozen(self, worker: Worker, restart: bool) -> None:
        """A frozen worker gets jobs again once it answers. Only a worker of our own may be restarted."""
        log(f"Worker {worker.address} has stopped answering")
        self._check_version(worker)
        if restart:
            keywords = {"wait_for_workers": False, "on_error": "return", "stimulus_id": "oft-frozen-worker"}
            in_background(
                self._client, self._client.scheduler.restart_workers(workers=[worker.address], **keywords)
            )

    def release(self) -> list[Future[Any]]:
        """Cancel what is running, and end the solver processes."""
        for worker in self.workers.values():
            if worker.pending:
                worker.pending.cancel()
        known = [worker for worker in self.workers.values() if worker.inspection.host]
        return [call(self._client, worker.address, tasks.release, self._run_id) for worker in known]

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            log(line)
