"""Looking at a run: the report, its figures, the notebook display and the dashboard."""
