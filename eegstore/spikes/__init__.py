"""Epileptiform spikes: their morphology after Boos (2011), and a search of continuous EEG."""
