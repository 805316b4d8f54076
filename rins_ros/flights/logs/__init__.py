"""Autopilots' own logs. Their bodies are forward-right-down, and their worlds north-east-down."""
