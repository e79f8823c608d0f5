"""Amplitude envelopes for reviewing days of EEG, after Melo (2015)."""
