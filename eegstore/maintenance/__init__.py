"""Describing, checking and tidying a store."""
