"""Tools that know nothing of populations: errors, argument checks, progress, parallel work, log sums and graphs."""
