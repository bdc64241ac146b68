"""Lets `python -m risd` run the command."""

from risd.cli import main

if __name__ == "__main__":
    main()
