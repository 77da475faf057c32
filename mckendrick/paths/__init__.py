"""The path formulation: weighted forward paths and the variational principle."""
