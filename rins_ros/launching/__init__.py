"""What launch files import. Users keep copies of those, so this path stays."""
