"""The Decawave DWM1001 tag with PANS firmware: its lines, its shell, its port, and an emulator."""
