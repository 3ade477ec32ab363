"""Scenario files, and the networks that they describe."""
