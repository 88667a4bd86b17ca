"""Changes and averages in rotating panels."""
