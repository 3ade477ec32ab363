"""Users' own bytes in a session's data packets: files and live datagrams. See docs/files.md."""
