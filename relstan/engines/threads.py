"""How many threads an engine may use."""

import os
from contextvars import ContextVar

THREAD_LIMIT: ContextVar[int | None] = ContextVar("thread_limit", default=None)
"""Set where the caller already keeps every core busy."""


def cores() -> int:
    """Return the number of cores that this work may use."""
    if limit := THREAD_LIMIT.get():
        return limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
