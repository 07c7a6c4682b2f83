"""``python -m tcbp``."""

import sys

from tcbp.cli import main

if __name__ == "__main__":
    sys.exit(main())
