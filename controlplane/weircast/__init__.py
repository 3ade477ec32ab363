"""Multicast congestion control on programmable switches."""
