"""Call a function on one worker, without waiting and without asking anything of the scheduler."""

import asyncio
import pickle
import uuid
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any

from distributed import Client


class _Call:
    """Unpickling this makes the call."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def call(client: Client, address: str, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Cancelling the future cancels the Dask task.

    Dask sees only `pickle.loads` and bytes. So the scheduler need not have this package, and a worker that
    lacks it answers with an ordinary error.
    """
    payload = pickle.dumps(_Call(function, arguments))
    key = f"{function.__name__}-{uuid.uuid4().hex}"

    async def answer() -> Any:
        task = client.submit(pickle.loads, payload, key=key, workers=[address], allow_other_workers=False)
        try:
            return await client.gather(task, direct=False, asynchronous=True)
        finally:
            task.release()

    return in_background(client, answer())


def in_background(client: Client, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
    loop: Any = client.loop
    return asyncio.run_coroutine_threadsafe(coroutine, loop.asyncio_loop)
