"""`python -m ssl_eeg`."""

import sys

from ssl_eeg.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
