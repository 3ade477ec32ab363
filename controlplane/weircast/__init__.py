"""Multicast congestion control on programmable switches."""

from weircast.runtime.compiled import prefer_compiled

prefer_compiled()
