"""The time loop: from step to step, interval to interval, and event to event."""
