"""From a napari image layer to a stack, and from a result back to layers.

This reads layers by their attributes, and imports nothing of napari.
"""

import contextlib
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_mind.core.arrays import Region, Shape
from napari_mind.core.axes import guess_axes, letter_of
from napari_mind.core.locations import as_location
from napari_mind.core.settings import Settings
from napari_mind.core.stack import Stack
from napari_mind.core.units import factor, is_blank
from napari_mind.io import record, regions
from napari_mind.io.reading import read_quietly

#: The key in a layer's metadata for what napari has no attribute for.
SOURCE_KEY = "napari_mind_source"

_PLACEMENT = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_APPEARANCE = ("colormap", "contrast_limits", "gamma", "blending", "opacity")


def about(layer: Any) -> dict[str, Any]:
    """Return what a layer remembers of where it came from.

    Beside the keys of `source_metadata`, a channel has "image id", "image", "channel" and
    "channels", and a result has "made from", "kind", and from the widget its "run" and
    the ranges of any "region" of its source.
    """
    return layer.metadata.get(SOURCE_KEY, {})


def kind_of(result: Any) -> str:
    """Return what was done to a layer: "denoised", "deconvolved", "repaired" or "rescaled"."""
    settings = result.metadata.get(record.KEY, {}).get("settings", {})
    return about(result).get("kind") or kind_with(settings.get("psf"))


def ranges_of(result: Any) -> regions.Ranges:
    """Return the part of its raw image that a result covers. It is empty for all of it."""
    recorded = result.metadata.get(record.KEY, {}).get(record.REGION)
    return recorded or about(result).get("region", {})


def covered_by(result: Any, raw: Any, axes: str) -> Region | None:
    """Return the part of a raw layer with these axes that a result covers, if not all."""
    ranges = ranges_of(result)
    if not ranges:
        return None
    return regions.covered_part(ranges, axes, stack_of(raw), stack_of(result))


def kind_with(psf: Any) -> str:
    """Return what a run does to an image, with this PSF or with none."""
    return "deconvolved" if psf else "denoised"


def stack_of(layer: Any) -> Stack:
    """Return an image layer at full resolution, with all that is known about it."""
    if not hasattr(layer, "rgb"):
        raise TypeError(
            f"MIND denoises the intensities of an Image layer, not {layer.__class__.__name__}."
        )
    data = layer.data[0] if layer.multiscale else layer.data
    keywords = {
        name: getattr(layer, name) for name in ("name", "rgb", "metadata", *_PLACEMENT)
    }
    return stack_from(data, keywords, layer.source.path)


def stack_from(
    data: Any, keywords: Mapping[str, Any], path: str | None = None
) -> Stack:
    """Return a layer's data and keywords as a stack. `path` is where napari read it."""
    known = _known(data.shape, keywords, path)
    letters = [letter_of(label) for label in keywords["axis_labels"]] + [
        "S"
    ] * keywords["rgb"]
    if None not in letters and len(set(letters)) == len(letters):
        axes, guessed = "".join(map(str, letters)), known.get("guessed", False)
    elif len(known.get("axes", "")) == len(letters):
        axes, guessed = known["axes"], known["guessed"]
    else:
        axes = guess_axes(data.shape, keywords["rgb"])
        guessed = len(letters) > 2 + keywords["rgb"]
    stack = Stack(
        data,
        axes,
        guessed,
        channel_names=known.get("channel_names", ()),
        channel_colours=known.get("channel_colours", ()),
        optics=known.get("optics", ()),
        name=keywords["name"],
        record=keywords["metadata"].get(record.KEY),
        # A URL was remembered without its secrets, and may no longer open.
        files=[
            p for p in map(as_location, known.get("files", ())) if isinstance(p, Path)
        ],
    )
    units = dict(zip(axes, keywords["units"], strict=False))
    for letter, scale in zip(axes, keywords["scale"], strict=False):
        # napari's Split Stack keeps the scale, and drops its unit.
        if is_blank(units[letter]) and scale == known.get("spacing", {}).get(letter):
            units[letter] = (
                known["units"].get(letter) if scale != 1 or letter == "T" else ""
            )
    # If an axis was relabelled from depth to time, or from time to depth, its scale is dropped.
    kept = [a for a in units if not factor("Z" if a == "T" else "T", units[a])]
    spacings, origins = (
        {
            a: (v, units[a])
            for a, v in zip(axes, keywords[key], strict=False)
            if a in kept
        }
        for key in ("scale", "translate")
    )
    stack = stack.with_steps(spacings, origins)
    if stack.spacing or not known.get("spacing"):
        return stack
    # The layer is in pixels, as napari's own reader leaves it.
    spacing, origin = known["spacing"], dict(known.get("origin", {}))
    for letter, pixels in stack.origin.items():
        origin[letter] = origin.get(letter, 0) + pixels * spacing.get(letter, 1)
    return replace(stack, spacing=spacing, units=known["units"], origin=origin)


def _known(
    shape: Shape, keywords: Mapping[str, Any], path: str | None
) -> dict[str, Any]:
    """Return what a layer remembers of its file, without the axes that were split off."""
    known = dict(keywords["metadata"].get(SOURCE_KEY) or _from_file(path, shape))
    if (lost := len(known.get("axes", "")) - len(shape)) > 0:
        # Split Stack takes the first axis, and adds "layer N" to each part's name.
        places = re.findall(r" layer (\d+)", keywords["name"])[-lost:]
        at = known["axes"].find("C", 0, lost)
        for key in ("channel_names", "channel_colours", "optics") if at >= 0 else ():
            number = int(places[at]) if len(places) == lost else len(known.get(key, ()))
            known[key] = known.get(key, ())[number : number + 1]
        known["axes"] = known["axes"][lost:]
    return known


def source_metadata(stack: Stack) -> dict[str, Any]:
    """Return what goes under `SOURCE_KEY`."""
    return {
        "axes": stack.axes,
        "guessed": stack.axes_guessed,
        "spacing": dict(stack.spacing),
        "units": dict(stack.units),
        "channel_names": list(stack.channel_names),
        "channel_colours": list(stack.channel_colours),
        "optics": list(map(dict, stack.optics)),
        "origin": dict(stack.origin),
        "files": [str(file) for file in stack.files],
        "dtype": np.dtype(stack.data.dtype).name,
    }


def _from_file(path: str | None, shape: Shape) -> dict[str, Any]:
    """Read the metadata from the file again, since napari's own reader drops it."""
    if path is None:
        return {}
    with contextlib.suppress(OSError):
        if (stack := read_quietly(path)).data.shape == tuple(shape):
            return source_metadata(stack)
    return {"files": [str(as_location(path))]}


def placement(layer: Any) -> dict[str, Any]:
    """Return the keywords that lay a new layer exactly on this one."""
    keywords = {name: np.array(getattr(layer, name)) for name in _PLACEMENT[:4]}
    keywords |= {name: getattr(layer, name) for name in _PLACEMENT[4:]}
    # Always say rgb: napari would guess it from the shape, and transforms skip that axis.
    return keywords | {"affine": layer.affine.affine_matrix.copy(), "rgb": layer.rgb}


def overlaid(layer: Any, ndim: int) -> dict[str, Any]:
    """Return the keywords that lay labels or points on this many of a layer's last axes."""
    whole, last = placement(layer), slice(-ndim, None)
    keywords = {
        key: whole[key][last] for key in ("scale", "translate", "units", "axis_labels")
    }
    shear = np.zeros((layer.ndim, layer.ndim))
    shear[np.triu_indices(layer.ndim, 1)] = whole["shear"]
    return keywords | {
        "rotate": whole["rotate"][last, last],
        "shear": shear[last, last][np.triu_indices(ndim, 1)],
        "affine": whole["affine"][-ndim - 1 :, -ndim - 1 :],
    }


def placement_note(keywords: Mapping[str, Any]) -> str:
    """Say so if a layer with these keywords is placed in a way that a file cannot hold."""
    rotate, affine = (
        np.asarray(getattr(keywords[key], "affine_matrix", keywords[key]))
        for key in ("rotate", "affine")
    )
    lost = {
        "rotation": not np.allclose(rotate, np.eye(len(rotate))),
        "shear": not np.allclose(keywords["shear"], 0),
        "mirroring": min(keywords["scale"]) < 0,
        "affine transform": not np.allclose(affine, np.eye(len(affine))),
    }
    if not any(lost.values()):
        return ""
    return (
        f"The file does not hold the layer's {' or '.join(filter(lost.get, lost))}. Its "
        "pixels lie as they do in the raw image."
    )


def result_keywords(layer: Any, stack: Stack, settings: Settings) -> dict[str, Any]:
    """Return the keywords of a result, placed and coloured like its source."""
    looks = list(_APPEARANCE)
    if hasattr(layer, "auto_contrast"):
        looks.append("auto_contrast")
    keywords = placement(layer) | {name: getattr(layer, name) for name in looks}
    labels = zip(keywords["axis_labels"], stack.axes, strict=False)
    keywords["axis_labels"] = tuple(
        label if letter_of(label) in (None, a) else a.lower() for label, a in labels
    )
    kind = kind_with(settings.psfs)
    known = about(layer) | source_metadata(stack)
    known |= {
        "made from": str(layer.unique_id),
        "kind": kind,
        "run": None,
        "region": {},
    }
    return keywords | {"name": f"{layer.name} {kind}", "metadata": {SOURCE_KEY: known}}
