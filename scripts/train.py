"""The same program as ``sarcd train``."""

import sys

from sarcd.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
