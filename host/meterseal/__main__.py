import sys

from meterseal.cli import main

sys.exit(main())
