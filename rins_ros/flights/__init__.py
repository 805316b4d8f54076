"""Flights on disk and in memory: folders of CSV files, and bags."""
