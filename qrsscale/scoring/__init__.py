"""Beat matching, metrics and rankings."""
