"""Missions on a PX4 or ArduCopter simulator that the user has built. Nothing else of ours arms a vehicle."""
