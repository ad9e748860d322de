"""`python -m nearpoint` is the `nearpoint` command."""

from nearpoint._cli import main

if __name__ == "__main__":
    main(prog_name="nearpoint")
