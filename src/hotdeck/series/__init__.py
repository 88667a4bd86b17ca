"""Changes and averages over waves. docs/changes.md has the method."""
