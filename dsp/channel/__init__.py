"""Channel models, and the streaming emulator that applies them with the faults of a radio front end."""
