"""The subcommands that need the testbed."""
