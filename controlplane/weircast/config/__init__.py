"""Reads what users write: documents, their validation, and values with units."""
