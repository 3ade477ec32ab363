"""The long experiments behind docs/measured/. `make reproduce` runs them."""
