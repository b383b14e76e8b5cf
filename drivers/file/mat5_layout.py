"""The numbers of a level 5 MAT-file, from MathWorks' "MAT-File Format"."""

HEADER_BYTES = 128
LITTLE_ENDIAN_MARK, BIG_ENDIAN_MARK = b"\0\1IM", b"\1\0MI"
"""The header's last bytes: the version, 0x0100, and the letters MI, each as a 16-bit word."""
TAG_BYTES = 8
"""An element's type and length. Its data is padded to a multiple of this too."""

MATRIX, COMPRESSED, UTF16 = 14, 15, 17
NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
"""The types of elements that hold numbers, with NumPy's names."""

STRUCTURE_CLASS, CHAR_CLASS = 2, 4
NUMBER_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
"""What an array is once loaded, which need not be the type in which its numbers are stored."""
CLASS_MASK, LOGICAL_FLAG, COMPLEX_FLAG = 0xFF, 0x200, 0x800
"""The parts of an array's flags."""
