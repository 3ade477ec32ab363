"""The P4 data plane on bmv2, driven over P4Runtime and Thrift."""
