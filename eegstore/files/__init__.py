"""Files at any path or URL."""
