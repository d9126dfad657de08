"""Waiting on conditions, in place of fixed sleeps."""

import time


def wait_until(condition, what="the condition", timeout=90, interval=0.1):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout:g} s for {what}")
        time.sleep(interval)
    return value
