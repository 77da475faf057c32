"""What a run gives back besides its numbers: the age structure, and the state from which to go on."""
