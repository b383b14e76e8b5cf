"""Error-correcting codes: a frame's messages to its labels, and a detector's evidence back to the messages."""
