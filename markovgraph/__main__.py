"""``python -m markovgraph`` is the ``markovgraph`` command."""

import sys

from markovgraph.cli import main

if __name__ == "__main__":
    sys.exit(main())
