"""Experiments: a scenario goes in, and measurements come out."""
