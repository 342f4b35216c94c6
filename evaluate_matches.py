#!/usr/bin/env python3
"""The same as `afb evaluate`."""

import sys

from afb.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
