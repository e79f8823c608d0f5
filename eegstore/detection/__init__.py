"""Seizure detection: four network systems, the spike-wave detector, and SzCORE scoring."""
