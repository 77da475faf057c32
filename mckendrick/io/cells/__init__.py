"""Tables of tracked cells."""
