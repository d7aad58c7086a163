"""The `stimloop` command in a process of its own, as beside a board that runs in this one."""

import contextlib
import json
import subprocess
import sys
import time


@contextlib.contextmanager
def started(line, *more):
    command = [sys.executable, "-m", "stimloop", *line.split(), *map(str, more)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def result_of(process, status=0):
    output, errors = process.communicate(timeout=90)
    assert process.returncode == status, errors
    return errors if status else json.loads(output)


def called(line, *more, status=0):
    """Its JSON, or with another status its errors."""
    with started(line, *more, "--json") as process:
        return result_of(process, status)


def wait_until(condition, seconds=60):
    give_up_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < give_up_s, "it did not happen"
        time.sleep(0.05)
