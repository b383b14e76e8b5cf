"""Finding frames in a stream: DC, image, level, carrier and clock; the header; and whether a frame is whole."""
