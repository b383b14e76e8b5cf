"""The channel of a scenario as a stream, the measured files that it replays, and saving what RX estimated."""
