"""Runs the portable tests on the real MicroPython VM, where `heap_locked` has teeth."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from stimloop.flashing.shrinking import with_short_names

TESTS = Path(__file__).parents[1]
PORTABLE = sorted((TESTS / "firmware/portable").glob("test_*.py"))
RUNNER = """
module = __import__("{}")
for name in sorted(dir(module)):
    if name.startswith("test_"):
        getattr(module, name)()
        print(name)
"""


@pytest.fixture(scope="module")
def micropython(tmp_path_factory):
    folder = tmp_path_factory.mktemp("vm")
    library = TESTS.parent / "firmware/lib"
    sources = {str(path.relative_to(library)): path.read_text() for path in library.rglob("*.py")}
    for name, source in with_short_names(sources).items():  # as a board gets them
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(source, encoding="utf-8")
    for path in (TESTS / "portable_support.py", *PORTABLE):
        shutil.copy(path, folder)
    for path in folder.rglob("*.py"):
        # This VM's viper has 64 bits and loads ptr32 unsigned, so kernels run as bytecode.
        text = path.read_text(encoding="utf-8")
        path.write_text(re.sub(r"(?m)^ *@micropython\.viper$", "", text), encoding="utf-8")
    program = shutil.which("micropython", path=f"{Path(sys.executable).parent}{os.pathsep}")

    def run(code):
        return subprocess.run([program, "-c", code], cwd=folder, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("path", PORTABLE, ids=lambda path: path.stem)
def test_portable_tests_pass(micropython, path):
    result = micropython(RUNNER.format(path.stem))
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.split() == sorted(re.findall(r"(?m)^def (test_\w+)", path.read_text()))


def test_the_heap_lock_catches_an_allocation(micropython):
    result = micropython("from portable_support import *\nwith heap_locked():\n  [1] * 9")
    assert "MemoryError" in result.stdout + result.stderr
