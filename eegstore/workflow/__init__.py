"""The steps of a study, put together."""
