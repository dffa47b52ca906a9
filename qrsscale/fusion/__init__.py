"""Ways to combine the marks of many detectors into one list of beats."""
