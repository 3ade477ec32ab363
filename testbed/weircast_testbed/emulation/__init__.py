"""Real packets through real switches, in Mininet."""
