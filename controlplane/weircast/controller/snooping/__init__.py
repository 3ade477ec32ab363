"""Multicast that is no session's: where it goes, and how it is held to a fair share."""
