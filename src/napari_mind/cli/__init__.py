"""The `napari-mind` command."""

from collections.abc import Sequence

from napari_mind.cli.interruption import Interruption


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    with Interruption(lasting=arguments is None) as interruption:
        # Importing takes seconds. Here Ctrl-C is already caught, and --help answers sooner.
        from napari_mind.cli.arguments import parser

        options = parser().parse_args(arguments)
        from napari_mind.cli.commands import run_command

        return run_command(options, interruption)
    return interruption.report()
