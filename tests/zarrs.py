"""Writes small OME-Zarr images and plates, as other programs do."""

import zarr


def described(path, version, **ome):
    group = zarr.open_group(path, mode="a", zarr_format=2 if version == "0.4" else 3)
    group.update_attributes(
        ome if version == "0.4" else {"ome": {"version": version, **ome}}
    )
    return group


def image(path, pixels, version="0.5", **layout):
    axes = [
        {"name": a, "type": "space", "unit": "micrometer"}
        for a in "zyx"[-pixels.ndim :]
    ]
    scale = {"type": "scale", "scale": [0.5] * pixels.ndim}
    datasets = [{"path": "0", "coordinateTransformations": [scale]}]
    group = described(path, version, multiscales=[{"axes": axes, "datasets": datasets}])
    # With `data=`, zarr 3.1.0 loses chunks of a shard.
    group.create_array("0", shape=pixels.shape, dtype=pixels.dtype, **layout)[:] = (
        pixels
    )
    return path


def plate(path, fields, version="0.5"):
    """`fields` has the pixels by path, such as "A/1/0". The metadata keeps its order."""
    wells = {}
    for name, pixels in fields.items():
        well, _, field = name.rpartition("/")
        wells.setdefault(well, []).append({"path": field})
        image(path / name, pixels, version)
    for well, images in wells.items():
        described((path / well).parent, version)
        described(path / well, version, well={"images": images})
    described(path, version, plate={"wells": [{"path": well} for well in wells]})
    return path
