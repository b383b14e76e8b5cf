"""The PlutoSDR, through pyadi-iio."""
