"""The side-by-side measurements behind `make bench`."""
