"""Many runs of one scenario: schemes side by side, and sweeps over a grid."""
