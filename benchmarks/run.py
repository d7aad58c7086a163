"""Prints each figure beside its baseline from the same run, and writes build/bench.json."""

import json
from pathlib import Path

import compression
import emulated
import playback
from figure import Figure


def main() -> None:
    figures: list[Figure] = [*playback.measure(), *compression.measure(), *emulated.measure()]
    width = max(len(figure.label) for figure in figures)
    for figure in figures:
        print(f"{figure.label:<{width}}  {figure.value:>10.4g} {figure.unit:<8} {figure.beside}")
    output = Path(__file__).parents[1] / "build" / "bench.json"
    output.parent.mkdir(exist_ok=True)
    output.write_text(json.dumps({f.key: f.value for f in figures}, indent=2) + "\n")


if __name__ == "__main__":
    main()
