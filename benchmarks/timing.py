"""How the benchmarks time things and print them."""

import os
import time
from contextlib import contextmanager

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@contextmanager
def on_cores(count):
    """Pin this thread, and those that it starts, where the system allows it."""
    if CORES:
        os.sched_setaffinity(0, CORES[-count:])
    yield
    if CORES:
        os.sched_setaffinity(0, CORES)


def race(*functions, rounds=5):
    """Each function's best time and its result. They take turns, after a round that warms them up."""
    results, times = [function() for function in functions], [float("inf")] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[i] = min(times[i], time.perf_counter() - start)
    return list(zip(times, results, strict=True))


def row(work, peer, ours, theirs, accuracy=""):
    print(f"| {work} | {peer} | {ours:.3g} s | {theirs:.3g} s | {theirs / ours:.2f}× | {accuracy} |", flush=True)
