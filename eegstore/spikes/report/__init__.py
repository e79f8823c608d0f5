"""The report of a search for spikes."""
