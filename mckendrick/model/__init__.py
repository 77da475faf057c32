"""What the user states: rates, models, initial populations and schedules."""
