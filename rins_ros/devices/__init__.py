"""Hardware protocols as bytes in, events out, and their emulators."""
