"""`python -m epljax` is the `epljax` command."""

from epljax.cli import main

if __name__ == "__main__":
    main(prog_name="epljax")
