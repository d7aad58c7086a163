"""Fits each kind of detector to labelled windows."""
