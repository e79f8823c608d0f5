"""Classifiers, and saving them without pickle."""
