"""Reading a run folder: its tables, and the beats and signals of each record."""
