"""Delivers files and folders to many machines. See docs/files.md.

The protocol's two ends are `sending.protocol.FileSender` and `receiving.protocol.FileReceiver`.
They have no sockets, clock or disk of their own, so the commands, scenarios and the fault
simulation all run the same classes.
"""
