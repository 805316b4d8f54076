"""What to expect of a path before it is flown."""
