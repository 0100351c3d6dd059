"""``python -m zfit_semiparam`` is the command ``zfit-semiparam``."""

import sys

from ._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
