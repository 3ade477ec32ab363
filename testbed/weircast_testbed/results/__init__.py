"""Measurements, and the files that are made of them."""
