"""One controller for each switch: membership and control rounds in, data plane entries out."""
