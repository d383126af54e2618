"""The work of a run's jobs: coding the studies alike, analysing each file or pack, and merging."""
