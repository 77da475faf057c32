"""What all routes to a growth rate agree on: when one exists, over what period, and which types set it."""
