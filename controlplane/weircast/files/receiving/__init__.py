"""A receiver's end of a delivery."""
