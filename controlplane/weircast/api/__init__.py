"""The gRPC API and the Prometheus metrics of running nodes."""
