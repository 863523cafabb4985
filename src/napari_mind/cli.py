"""The `napari-mind` command."""

import argparse
import sys
from collections.abc import Sequence
from dataclasses import fields, replace

from napari_mind.settings import Settings


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="napari-mind")
    command = parser.add_subparsers(required=True).add_parser("denoise")
    command.add_argument("input")
    command.add_argument("output")
    for setting in fields(Settings):
        about, flag = setting.metadata, "--" + setting.name.replace("_", "-")
        how = {"type": about["kind"], "nargs": "+" if about.get("many") else None}
        if about["kind"] is bool:
            how = {"action": argparse.BooleanOptionalAction}
        command.add_argument(flag, default=argparse.SUPPRESS, help=about["help"], **how)
    options = vars(parser.parse_args(arguments))

    import tifffile
    from tqdm import tqdm

    from napari_mind.axes import guess_axes
    from napari_mind.monitor import Monitor
    from napari_mind.pipeline import prepare

    source, target = options.pop("input"), options.pop("output")
    with tqdm() as bar:

        def progress(stage: str, done: int, total: int) -> None:
            bar.total, bar.n = total, done
            bar.set_description(stage)

        image, settings, monitor = (
            tifffile.imread(source),
            Settings(**options),
            Monitor(progress),
        )
        settings = replace(settings, axes=settings.axes or guess_axes(image.shape))
        result, report = prepare(image, settings, monitor).in_memory(monitor)
    tifffile.imwrite(target, result, mode="x")
    print(report.summary(), file=sys.stderr)
    return 0
