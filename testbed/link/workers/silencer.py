"""`python -m testbed.link.workers.silencer DEVICE`: silences a radio whose worker died without doing so."""

import sys

from drivers.errors import RadioError
from drivers.opening import silence_device

if __name__ == "__main__":
    try:
        silence_device(sys.argv[1])
    except RadioError as error:
        sys.exit(str(error))
