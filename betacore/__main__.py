import sys

from betacore.cli import main

sys.exit(main())
