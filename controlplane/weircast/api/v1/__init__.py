"""Version 1 of the API. `make generated` generates the modules here from control.proto."""
