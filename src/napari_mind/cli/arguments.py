"""The command's flags. Those for the settings are made from `Settings`."""

import argparse
import re
from importlib.metadata import version
from typing import Any, NoReturn

from napari_mind.core.locations import as_location
from napari_mind.core.settings import (
    BY_CHANNEL,
    CAMERA,
    COMPUTED,
    FROM_FILE,
    LEARNING_SECONDS,
    OPTICS,
    defaults_for,
    describe,
    flag,
)
from napari_mind.deconvolution.optics.microscope import KINDS, NUMBERS
from napari_mind.denoising.learning.model import SUFFIX
from napari_mind.multiscale.choices import choices_for


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse repeats the arguments that it refuses, and a URL among them may hold a
        # password.
        super().error(
            re.sub(r"\w+://\S+", lambda url: str(as_location(url[0])), message)
        )


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="napari-mind",
        description="Denoise and deconvolve microscope images, with a statistical guarantee.",
    )
    top.add_argument("--version", action="version", version=version("napari-mind"))
    commands = top.add_subparsers(dest="command", required=True)

    denoise = commands.add_parser(
        "denoise",
        help="denoise one file, several files, or a folder",
        description="Denoise images. After an interruption, run the same command again to "
        "continue.",
        epilog="Exit status: 0 done, 1 a file failed, 2 bad flags, 3 did not converge.",
    )
    denoise.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="image files, folders, or URLs of OME-Zarr",
    )
    denoise.add_argument(
        "output",
        metavar="OUTPUT",
        help="a .ome.tif or .ome.zarr file, or a folder if there are several inputs",
    )
    denoise.add_argument(
        "--format",
        choices=("tiff", "zarr"),
        default="tiff",
        help="the format of the outputs, if OUTPUT is a folder",
    )
    denoise.add_argument(
        "--subfolders",
        action="store_true",
        help="also take the images in a folder's subfolders",
    )
    denoise.add_argument(
        "--region",
        nargs="+",
        action="extend",
        metavar="AXIS=START:STOP",
        help="denoise only this part, such as T=10:20 Y=100:400 C=1. Indices count from 0, "
        "and STOP is not included.",
    )
    denoise.add_argument(
        "--keep-dtype",
        action="store_true",
        help="save in the input's type, such as 16-bit. Values are rounded and clipped.",
    )
    denoise.add_argument(
        "--settings",
        metavar="FILE",
        help="take the settings from a settings file, or from an earlier result",
    )
    denoise.add_argument(
        "--exact",
        action="store_true",
        help="also print the noise model and the exact guarantee",
    )

    check = commands.add_parser(
        "check",
        help="test any denoiser's output against the raw data",
        description="Test whether a denoiser's output is too bright or too dark anywhere.",
        epilog="Exit status: 0 passed, 1 failed, 2 could not be checked.",
    )
    check.add_argument("noisy", metavar="NOISY", help="the raw image")
    check.add_argument("denoised", metavar="DENOISED", help="the denoiser's output")
    check.add_argument(
        "--map",
        metavar="FILE",
        help="write a map that is positive where the result is too dark, and negative where "
        "it is too bright",
    )
    check.add_argument(
        "--repair",
        metavar="FILE",
        help="write the image that is closest to DENOISED and passes the test",
    )

    evidence = commands.add_parser(
        "evidence",
        help="find what is significant in the raw data",
        description="Find what is significantly brighter or darker than its surroundings.",
        epilog="Exit status: 0 done, 2 could not be searched.",
    )
    evidence.add_argument("input", metavar="INPUT", help="the raw image")
    evidence.add_argument(
        "--map",
        metavar="FILE",
        help="write a map that is positive where the image is brighter than its "
        "surroundings, and negative where it is darker",
    )
    evidence.add_argument("--spots", metavar="FILE", help="write the spots, as CSV")
    _add_measure(
        commands.add_parser("measure", help="measure the intensity of regions")
    )
    _add_spots(commands.add_parser("spots", help="find and measure bright spots"))

    _add_learn(
        commands.add_parser("learn", help="learn a model of one kind of specimen")
    )

    for task, command in commands.choices.items():
        _add_common(command, all_series=command is denoise)
        _add_workers(command)
        group = command.add_argument_group("settings")
        for name, default in defaults_for(task).items():
            group.add_argument(
                flag(name), default=argparse.SUPPRESS, **_how(name, default)
            )
        for name, text in CAMERA.items():
            group.add_argument(
                flag(name), type=float, default=argparse.SUPPRESS, help=text
            )
        for name, short in OPTICS.items() if "psf" in defaults_for(task) else ():
            group.add_argument(flag(short), **_how_for_optics(name))
        group.add_argument(
            "--dark",
            metavar="FILE",
            help="A stack of dark frames, which gives each pixel's offset and read noise. "
            "The gain is estimated from the image, unless you give it.",
        )
    _add_psf(commands.add_parser("psf", help="measure a PSF in an image of beads"))
    methods = commands.add_parser(
        "methods",
        help="print a methods paragraph for a paper",
        description="Print how a result was made, what it guarantees, and what to cite.",
    )
    methods.add_argument("result", metavar="RESULT", help="an output of denoise")
    methods.set_defaults(quiet=False)
    return top


def _add_measure(command: argparse.ArgumentParser) -> None:
    command.description = (
        "Write the raw data's mean and sum in each region, time point and channel, with "
        "confidence intervals."
    )
    command.epilog = "Exit status: 0 done, 2 could not be measured."
    command.add_argument("input", metavar="INPUT", help="the raw image")
    command.add_argument("labels", metavar="LABELS", help="a label image or a mask")
    command.add_argument("output", metavar="OUTPUT", help="the .csv file to write")
    command.add_argument(
        "--background",
        metavar="N|FILE",
        help="subtract the mean of label N (0 means all unlabelled pixels), or the mean "
        "inside the mask in FILE",
    )


def _add_spots(command: argparse.ArgumentParser) -> None:
    command.description = "Write the position and the intensity of each bright spot."
    command.epilog = "Exit status: 0 done, 2 could not be searched."
    command.add_argument("input", metavar="INPUT", help="the raw image")
    command.add_argument("output", metavar="OUTPUT", help="the .csv file to write")
    command.add_argument(
        "--size",
        type=float,
        nargs="+",
        metavar="S",
        help="the spots' full width at half maximum (FWHM) in pixels, or the smallest and "
        "the largest. By default, all sizes up to about 10 pixels are listed.",
    )
    command.add_argument(
        "--min-intensity",
        type=float,
        metavar="I",
        help="list and count only the spots with at least this intensity",
    )
    command.add_argument(
        "--labels",
        metavar="FILE",
        help="a label image, to assign each spot to its cell",
    )
    command.add_argument(
        "--counts", metavar="FILE", help="write the number of spots per label, as CSV"
    )


def _add_learn(command: argparse.ArgumentParser) -> None:
    command.description = (
        "Train a small neural network on noisy images of one kind of specimen. Then pass "
        "the model to denoise with --model."
    )
    command.epilog = "Exit status: 0 done, 2 could not learn."
    command.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="raw image files, or folders of them"
    )
    command.add_argument("output", metavar="OUTPUT", help=f"a {SUFFIX} file")
    command.add_argument(
        "--seconds",
        type=float,
        default=LEARNING_SECONDS,
        help=f"the time limit in seconds. Default: {LEARNING_SECONDS:g}.",
    )


def _add_psf(command: argparse.ArgumentParser) -> None:
    command.description = (
        "Measure a point-spread function (PSF) by averaging the isolated beads of an image. "
        "Then pass it to denoise with --psf."
    )
    command.epilog = "Exit status: 0 done, 2 could not be measured."
    command.add_argument("beads", metavar="BEADS", help="an image of one or more beads")
    command.add_argument(
        "output", metavar="OUTPUT", help="a .ome.tif or .ome.zarr file"
    )
    _add_common(command)


def _series(word: str) -> int | str:
    try:
        return word if word == "all" else int(word)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a number or all, not {word!r}"
        ) from None


def _add_common(command: argparse.ArgumentParser, all_series: bool = False) -> None:
    every = ", or all. With all and a .zarr output, a plate is saved as a plate."
    command.add_argument(
        "--series",
        type=_series if all_series else int,
        default=0,
        metavar="N|all" if all_series else "N",
        help="which image of the file, counted from 0" + every * all_series,
    )
    command.add_argument(
        "--join",
        action="store_true",
        help="join the files of a folder into one stack, in the order of their numbers (t2 "
        "before t10)",
    )
    command.add_argument(
        "--overwrite", action="store_true", help="replace existing outputs"
    )
    command.add_argument(
        "--quiet", action="store_true", help="print only warnings and errors"
    )


def _add_workers(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--workers", type=int, metavar="N", help="the number of threads or processes"
    )
    command.add_argument(
        "--scheduler",
        default="threads",
        metavar="WHERE",
        help="where to run: threads (default), local-cluster, or the address of a Dask "
        "scheduler",
    )


def _how_for_optics(name: str) -> dict[str, Any]:
    text = f"For a computed PSF: the {NUMBERS[name][0]}, if the file does not give it."
    if name not in BY_CHANNEL:
        return {"type": float, "nargs": 1, "help": text}

    def number(word: str) -> float | None:
        return None if word == FROM_FILE else float(word)

    text += f" Give one, or one for each channel. '{FROM_FILE}' takes the file's value."
    return {"type": number, "nargs": "+", "help": text}


def _how(name: str, default: Any) -> dict[str, Any]:
    about = describe(name)
    if name == "psf":
        return {
            "nargs": "+",
            "help": "Deconvolve with the point-spread function (PSF) in this file, or give "
            "one file for each channel. To compute the PSF instead, name the microscope: "
            f"{', '.join(KINDS)}, or '{COMPUTED}' for the kind that the image's file names.",
        }
    if about["kind"] is bool:
        return {"action": argparse.BooleanOptionalAction, "help": about["help"]}
    text = about["help"]
    if choices := choices_for(name):
        text += f" One of: {', '.join(choices)}."
    if default is not None:
        text += f" Default: {default}."
    return {
        "type": about["kind"],
        "nargs": "+" if about.get("many") else None,
        "help": text,
    }
