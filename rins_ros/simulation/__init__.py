"""Simulated flights: paths, the dynamics that fly them, sensors, and named scenarios."""
