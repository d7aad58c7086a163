"""What both the fitting of nerve and heart detectors and their analyses measure in a signal."""
