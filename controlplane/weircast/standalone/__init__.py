"""One node on real interfaces, from a config file and with nothing from the testbed."""
