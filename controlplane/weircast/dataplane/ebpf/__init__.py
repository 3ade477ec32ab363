"""The tc eBPF data plane, loaded with BCC."""
