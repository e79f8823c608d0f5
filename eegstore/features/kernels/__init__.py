"""Compiled building blocks of the feature families."""
