"""The McKendrick equation by upwind cells of any order. docs/architecture.md follows one run through these files."""
