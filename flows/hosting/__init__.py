"""Running the flows: on a server that is started for one command, or on a schedule."""
