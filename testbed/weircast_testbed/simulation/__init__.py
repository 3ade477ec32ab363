"""The same controllers and agents, in virtual time."""
