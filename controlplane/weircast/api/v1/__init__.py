"""Version 1 of the API. `make proto` generates the modules here from control.proto."""
