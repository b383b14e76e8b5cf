"""`python -m testbed` is the `gocdm` command."""

import sys

from testbed.shadowing import ours_first

if __name__ == "__main__":
    sys.path[:] = ours_first(sys.path)  # -m puts the working folder first, with any dsp.py of the user's

    from testbed.cli import main

    main()
