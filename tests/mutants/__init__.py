"""Breaks the product on purpose, to check that the tests notice."""
