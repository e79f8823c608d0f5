"""Detection on a store: tasks and result tables."""
