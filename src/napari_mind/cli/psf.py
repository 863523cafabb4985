"""The command that measures a PSF in an image of beads."""

from argparse import Namespace
from pathlib import Path

from napari_mind.cli.console import Console
from napari_mind.core.locations import as_location
from napari_mind.io.psfs import as_stack, psfs_from_beads
from napari_mind.io.reading import read_quietly, remarks
from napari_mind.jobs.images import image_target
from napari_mind.jobs.saving import save
from napari_mind.noise.sentences import subjects


def measure_psf(options: Namespace, console: Console) -> int:
    beads = read_quietly(options.beads, options.series, options.join)
    target = image_target(Path(options.output), beads.paths, options.overwrite)
    for remark in remarks(beads):
        console.complain("warning", remark)
    psfs = psfs_from_beads(beads)
    names = beads.channel_labels if len(beads.channel_labels) == len(psfs) else ()
    for psf, subject in zip(psfs, subjects(len(psfs), names), strict=True):
        console.say((f"{subject}: " if len(psfs) > 1 else "") + psf.summary())
    if None in psfs[0].fwhm_micrometres:
        console.complain(
            "warning",
            f"{as_location(options.beads)} lacks a voxel size, so the PSF fits only "
            "images with the same voxel size as the image of the beads.",
        )
    save(as_stack(psfs, names), target)
    console.wrote(target.path)
    return 0
