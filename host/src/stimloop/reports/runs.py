"""For programs that import this from here. It lives in `studies`."""

from stimloop.studies.runs import load_run

__all__ = ["load_run"]
