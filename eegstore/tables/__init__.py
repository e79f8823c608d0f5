"""What people type: tables, text and study files."""
