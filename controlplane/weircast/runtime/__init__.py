"""What everything else stands on: clocks, programs, folders and the terminal."""
