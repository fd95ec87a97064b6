"""What runs on a Dask worker.

The worker itself only supervises. Jobs run in its one long-lived child, the solver process. So a crash
leaves a cause and a traceback, a stuck job can be killed on any cluster, and native code that holds the GIL
never stops the worker's heartbeat.
"""
