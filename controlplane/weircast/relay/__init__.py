"""Carries live UDP datagrams in a session. See docs/relay.md."""
