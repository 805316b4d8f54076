"""The filter with its sensors: one model, one step, and readings in their place in time."""
