"""The exact branching process: lineage trees, single lines of descent and the cytometer."""
