"""The best estimate after the flight."""
