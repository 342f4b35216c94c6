import sys

from afb.cli import main

sys.exit(main())
