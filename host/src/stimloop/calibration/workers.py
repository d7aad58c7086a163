"""Does one job for each recording: here, on this PC's cores, or on a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from stimloop.errors import InputError, StimloopError
from stimloop.extras import need

_Result = TypeVar("_Result")
_CONNECT_S = 10


@dataclass(frozen=True)
class Failure:
    """A recording that was left out."""

    path: Path
    reason: str


@dataclass(frozen=True)
class Workers:
    jobs: int = 1
    cluster: Any = None  # a Dask client

    def map(self, job: Callable[..., _Result], *arguments: Iterable[Any]) -> Iterator[_Result]:
        """In order, so that the outcome does not depend on who did what."""
        calls = [partial(job, *each) for each in zip(*arguments, strict=True)]
        if self.cluster:
            futures = [self.cluster.submit(_call, each, pure=False) for each in calls]
            return (future.result() for future in futures)
        if self.jobs == 1 or len(calls) == 1:
            return (each() for each in calls)
        import joblib

        pool = joblib.Parallel(self.jobs, return_as="generator", max_nbytes=None)
        return (result for result in pool(joblib.delayed(_call)(each) for each in calls))

    def attempt(
        self, job: Callable[[Path], _Result], paths: list[Path], on_done: Callable[[int], None]
    ) -> tuple[list[_Result], list[Failure]]:
        """Goes on past a bad recording. If all are bad, it raises the first one's error."""
        # Other processes have other working folders.
        is_here = not self.cluster and (self.jobs == 1 or len(paths) == 1)
        places = paths if is_here else [path.absolute() for path in paths]
        results, failures = [], []
        for path, outcome in zip(paths, self.map(partial(_attempt, job), places), strict=True):
            if isinstance(outcome, InputError):
                failures.append(Failure(path, str(outcome)))
            else:
                results.append(outcome)
            on_done(len(results) + len(failures))
        if not results:
            others = f"\nNone of the {len(paths)} recordings could be used." if paths[1:] else ""
            raise InputError(failures[0].reason + others)
        return results, failures


def _call(job: Callable[[], _Result]) -> _Result:
    return job()


def _attempt(job: Callable[[Path], _Result], path: Path) -> _Result | InputError:
    try:
        return job(path)
    except InputError as error:
        return InputError(str(error))
    except (OSError, MemoryError) as error:
        return InputError(f"{path} cannot be read: {error or 'it does not fit the memory'}.")


@contextlib.contextmanager
def working(jobs: int, scheduler: str | None) -> Iterator[Workers]:
    if jobs < 1:
        raise InputError(f"--jobs is {jobs}, but must be 1 or more.")
    if not scheduler:
        yield Workers(jobs)
        return
    if jobs > 1:
        raise InputError("--jobs is for this PC and --scheduler for a cluster. Give only one.")
    distributed = need("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
            yield Workers(cluster=client)
        except (TimeoutError, distributed.KilledWorker, ImportError) as error:
            raise StimloopError(
                f"the cluster at {scheduler} could not do the work: {error}. Each worker needs "
                "this release of stimloop, and the recordings under the same paths."
            ) from None


def left_out(failures: Iterable[Failure]) -> list[str]:
    return [f"{failure.path} was LEFT OUT. {failure.reason}" for failure in failures]
