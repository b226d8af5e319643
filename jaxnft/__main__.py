"""`python -m jaxnft` is the `jaxnft` command."""

import sys

from jaxnft.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
