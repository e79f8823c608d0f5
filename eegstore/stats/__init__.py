"""Chance tests and cohort statistics, as functions of arrays and tables."""
