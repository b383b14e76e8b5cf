"""The controller: it starts and watches the workers, applies changes and writes the run folder."""
