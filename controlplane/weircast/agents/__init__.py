"""Sources and receivers: pacing, counting and packets around the laws of a scheme."""
