#!/usr/bin/env python3
"""The same as `afb generate`."""

import sys

from afb.cli import main

if __name__ == "__main__":
    sys.exit(main(["generate", *sys.argv[1:]]))
