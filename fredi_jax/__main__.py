"""`python -m fredi_jax` is the `fredi` command."""

from fredi_jax.cli import main

if __name__ == "__main__":
    main()
