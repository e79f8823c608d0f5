"""The figures and the page of envelope review."""
