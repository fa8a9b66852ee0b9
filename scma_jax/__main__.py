"""`python -m scma_jax` is `scma`."""

import sys

from scma_jax.cli import main

if __name__ == "__main__":
    sys.exit(main())
