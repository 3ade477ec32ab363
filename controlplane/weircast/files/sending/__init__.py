"""The sender's end of a delivery."""
