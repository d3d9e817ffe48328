"""The `bmp` command, with one module for each subcommand.

Each imports what it needs when it runs, so that `--help` is quick.
"""


def main() -> None:
    from flows.cli.app import main

    main()
