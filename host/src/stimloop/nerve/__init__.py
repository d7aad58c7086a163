"""Analyses of a nerve and of the heart. `docs/nerve-analysis.md` describes them."""
