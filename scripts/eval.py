"""The same program as ``sarcd eval``."""

import sys

from sarcd.cli.main import main

if __name__ == "__main__":
    main(["eval", *sys.argv[1:]])
