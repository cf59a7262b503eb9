"""`python -m src.train` is `daernn train`."""

import sys

from daernn.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
