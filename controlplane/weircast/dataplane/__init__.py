"""One small interface to a switch, and its bmv2 and eBPF implementations."""
