"""Ending all that a process has started."""

from contextlib import suppress

PATIENCE = 2  # seconds that a program gets to end by itself


def end_children() -> None:
    """Also their children, those in a session of their own, and those that ignore a polite signal."""
    import psutil

    children = psutil.Process().children(recursive=True)
    for child in children:
        with suppress(psutil.Error):
            child.terminate()
    for child in psutil.wait_procs(children, PATIENCE)[1]:
        with suppress(psutil.Error):
            child.kill()
