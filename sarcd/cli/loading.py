"""Importing the heavy libraries, which is most of a short command's time."""

import gc
import sys
from importlib import import_module


def load(module: str) -> None:
    """Import with the garbage collector held off, which saves a quarter of the time.

    What an import makes lives as long as the process, so it is also exempt from later collections.
    """
    if module not in sys.modules and gc.isenabled():
        gc.disable()
        try:
            import_module(module)
        finally:
            gc.freeze()
            gc.enable()
