"""Ways to get the most from MicroPython's heap. On other runtimes they do nothing."""

import gc
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class Hurry:
    """Code inside `with` allocates nothing, and is much quicker for saying so.

    MicroPython searches the heap for the locals of each larger function that is called, which can
    take half a millisecond. With the heap locked it uses the stack at once.
    """

    def __init__(self) -> None:
        self.is_safe = True  # only while every number is a small integer
        self.is_allowed = True  # only while nothing else can want the heap
        is_micropython = sys.implementation.name == "micropython"
        self._heap = __import__("micropython") if is_micropython else None
        self._locked = False

    def __enter__(self) -> None:
        if self._heap and self.is_safe and self.is_allowed:
            self._locked = True
            self._heap.heap_lock()

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if self._heap and self._locked:
            self._locked = False
            self._heap.heap_unlock()


class Undisturbed:
    """Calls a function so that a Pico W's Bluetooth stack cannot run in the middle of it.

    The stack allocates, from the scheduler, so it must never find the heap locked. The scheduler
    runs one thing at a time, so the function is run from there, and only then may it hurry.
    """

    def __init__(self, function: "Callable[[], None]", hurry: Hurry) -> None:
        self._function = function
        self._hurry = hurry
        self._schedule = __import__("micropython").schedule
        self._callback = self._run  # binding it allocates
        self._has_run = False
        self._error: BaseException | None = None

    def __call__(self) -> None:
        self._has_run = False
        try:
            self._schedule(self._callback, None)
        except RuntimeError:  # its queue is full
            self._function()
            return
        while not self._has_run:
            pass
        error, self._error = self._error, None
        if error:
            raise error

    def _run(self, _: object) -> None:
        self._has_run = self._hurry.is_allowed = True
        try:
            self._function()
        except BaseException as error:  # the scheduler would only print it
            self._error = error
        finally:
            self._hurry.is_allowed = False


class Packing:
    """What is made inside `with` lies close together, and leaves the free heap in large pieces."""

    def __init__(self, collect_after_bytes: int) -> None:
        self._bytes = collect_after_bytes
        self._threshold = getattr(gc, "threshold", None)  # only MicroPython has it

    def __enter__(self) -> None:
        if self._threshold:
            gc.collect()
            self._before = self._threshold()
            self._threshold(min(self._bytes, gc.mem_free() // 6))

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        if self._threshold:
            self._threshold(self._before)
