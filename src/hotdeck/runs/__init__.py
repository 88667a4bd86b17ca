"""Running waves month after month: what is done already, what is due, and what a release can tell."""
