"""The frame: its layout, known sequences, header, payload and pulse shape."""
