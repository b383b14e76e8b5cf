"""The readouts and controls: a widget a file."""
