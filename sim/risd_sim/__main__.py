"""Lets `python -m risd_sim` run the command."""

from risd_sim.cli import main

if __name__ == "__main__":
    main()
