"""Life tables, fertility and populations by age."""
