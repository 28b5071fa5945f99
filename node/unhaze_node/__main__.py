"""`python -m unhaze_node` is the `unhaze` command."""

import sys

from unhaze_node.cli import main

if __name__ == "__main__":
    sys.exit(main())
