"""The `napari-mind` command."""

from collections.abc import Sequence

from napari_mind.cli.arguments import parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parser().parse_args(arguments)
    # Imported only now, so that --help answers at once.
    from napari_mind.cli.commands import run

    return run(options)
