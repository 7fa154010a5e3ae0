import sys

from intercensal.cli import main

sys.exit(main())
