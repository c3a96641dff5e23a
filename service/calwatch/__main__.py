"""`python -m calwatch` is the `calwatch` command."""

from calwatch.cli import main

if __name__ == "__main__":
    main(prog_name="calwatch")
