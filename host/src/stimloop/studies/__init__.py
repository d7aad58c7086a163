"""Comparisons between groups of animals. `docs/studies.md` gives the methods."""
