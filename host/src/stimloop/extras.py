"""Imports a library that only some jobs need, or says how to install it."""

import importlib
from typing import Any

from stimloop.errors import InputError


def need(module: str, extra: str, job: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{job} needs {module.partition('.')[0]}. In stimloop's checkout, run "
            f"`pip install '.[{extra}]'`."
        ) from None
