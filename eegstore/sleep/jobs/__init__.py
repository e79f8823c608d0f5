"""Staging as tasks, and its results in the catalog."""
