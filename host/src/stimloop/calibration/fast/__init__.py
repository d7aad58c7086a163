"""The board's detector, arranged for a PC: a channel at a time, and many windows in each call.

Decisions are made by the firmware's own kernels. The per-sample arithmetic has twins here that use
64 bits and vectors, as it has twins in Thumb. tests/calibration/test_replay.py holds the whole
equal to the firmware's `Bank`, bit for bit.
"""
