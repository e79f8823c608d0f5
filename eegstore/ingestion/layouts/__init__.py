"""How corpora arrange their files, and where they keep their labels."""
