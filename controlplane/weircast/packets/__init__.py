"""Wire formats, IGMP, and what one switch can hold."""
