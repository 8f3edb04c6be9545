"""Reproduce scenario S1 into results/. Takes the options of `fredi reproduce`."""

import sys

from fredi_jax.cli import main

if __name__ == "__main__":
    main(["reproduce", "s1", "--out", "results", *sys.argv[1:]])
