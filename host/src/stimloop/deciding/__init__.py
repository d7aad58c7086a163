"""Decoders that run on the host, and choose among the stimuli of a board."""
