"""PX4 and ArduPilot over MAVLink 2, through pymavlink: their sensors in, our pose out, and an emulator."""
