"""The receiver's workers as processes, which Python's lock does not hold back as it does threads."""
