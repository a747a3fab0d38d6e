"""`python -m structwatch.daemon` is the `structwatch` command."""

from structwatch.daemon.cli import main

if __name__ == "__main__":
    main()
