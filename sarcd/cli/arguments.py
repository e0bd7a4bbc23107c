"""Argument parsing that the commands share."""

import argparse
import sys
from typing import NoReturn


class Parser(argparse.ArgumentParser):
    """Reports a usage error in one line."""

    def error(self, message: str) -> NoReturn:
        print(f"sarcd: error: {message}; see '{self.prog} --help'", file=sys.stderr)
        sys.exit(2)
