"""Prints each figure beside its baseline from the same run, and writes build/bench.json."""

import json
import sys
from pathlib import Path

import compression
import deciding
import emulated
import kernels
import playback
import replaying
import scale
import starting
from figure import Figure

import nerve

_PARTS = {
    part.__name__: part
    for part in (
        starting,
        replaying,
        playback,
        compression,
        scale,
        nerve,
        deciding,
        kernels,
        emulated,
    )
}


def main() -> None:
    names = sys.argv[1:] or _PARTS
    if unknown := [name for name in names if name not in _PARTS]:
        sys.exit(f"There is no part {unknown[0]!r}. Choose from {', '.join(_PARTS)}.")
    figures: list[Figure] = [figure for name in names for figure in _PARTS[name].measure()]
    width = max((len(figure.label) for figure in figures), default=0)
    for figure in figures:
        print(f"{figure.label:<{width}}  {figure.value:>10.4g} {figure.unit:<8} {figure.beside}")
    output = Path(__file__).parents[1] / "build" / "bench.json"
    output.parent.mkdir(exist_ok=True)
    output.write_text(json.dumps({f.key: f.value for f in figures}, indent=2) + "\n")


if __name__ == "__main__":
    main()
