"""The job itself: settings, tiles, tasks, resuming and clusters."""
