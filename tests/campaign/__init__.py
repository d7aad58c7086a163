"""Seeded scenarios of faults on the virtual board, judged at its electrodes and in its files."""

import os

IS_SOAK = bool(os.environ.get("SOAK"))  # `make soak` sets it
