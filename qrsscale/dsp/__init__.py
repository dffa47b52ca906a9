"""Compiled signal processing that detectors and fusion share."""
