"""Planning what a source adds to a store, and carrying it out."""
