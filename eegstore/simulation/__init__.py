"""Seeded synthetic EEG, for trying and testing eegstore. It says nothing about patients."""
