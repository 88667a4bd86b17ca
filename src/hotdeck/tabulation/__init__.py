"""From the tabulated estimates to those that may be published."""
