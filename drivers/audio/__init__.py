"""A sound card as a radio, through PortAudio."""
