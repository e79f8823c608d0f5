"""The search for spikes on a store: tasks, marks and result tables."""
