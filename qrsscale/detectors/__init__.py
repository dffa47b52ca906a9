"""QRS detectors, one to a file."""
