import numpy as np
import pytest
import zarr

import napari_mind as mind
from napari_mind.core.outputs import Target
from napari_mind.core.stack import Stack
from napari_mind.io.writers import ome_zarr
from napari_mind.io.writers.base import FLOAT
from napari_mind.io.writers.ome_zarr import ZarrWriter
from napari_mind.io.writers.raw import RawArray
from napari_mind.jobs.saving import save


def test_zarr_reads_the_shards_and_their_levels(tmp_path, rng, monkeypatch):
    monkeypatch.setattr(ome_zarr, "_LEAST_BYTES", 2**23)
    image = rng.random((3, 2, 601, 1030), np.float32)
    image[1, 0, :512, :512] = 0
    save(Stack(image, "TCYX"), Target(path := tmp_path / "a.zarr", [], False))
    group = zarr.open_group(path, mode="r")
    assert (group["0"].chunks, group["0"].shards) == (
        (1, 1, 512, 512),
        (1, 1, 1024, 1536),
    )
    assert sum(file.is_file() for file in (path / "0/c").rglob("*")) == 6
    np.testing.assert_array_equal(group["0"][:], image)
    means = image[..., :600, :].reshape(3, 2, 300, 2, 515, 2).mean(axis=(3, 5))
    np.testing.assert_allclose(group["1"][:], means, atol=1e-6)

    (shard := path / "0/c/2/1/0/0").write_bytes(shard.read_bytes()[:-100])
    with pytest.raises(OSError, match="Cannot read"):
        np.asarray(mind.read(path))
    shard.unlink()
    with pytest.raises(OSError, match="incomplete"):
        mind.read(path)


@pytest.mark.parametrize(
    ("axes", "shape", "tile"),
    [
        ("TYX", (65536, 2048, 2048), (1, 342, 342)),
        ("ZYX", (4096, 8192, 8192), (128,) * 3),
    ],
)
def test_a_terabyte_is_thousands_of_files(axes, shape, tile):
    stack = Stack(np.broadcast_to(np.float32(0), shape), axes)
    shard = np.multiply(ZarrWriter.block_for(stack, FLOAT, tile), tile)
    assert 1000 < np.ceil(shape / shard).prod() < 3000


@pytest.mark.parametrize(
    "region", [np.s_[1:3, 0:5, 0:6], np.s_[0:4, 2:4, 0:6], np.s_[2:3, 1:4, 3:5]]
)
def test_a_raw_write_touches_only_its_region(tmp_path, region, rng):
    wanted = rng.integers(0, 999, (4, 5, 6)).astype("<u2")
    (path := tmp_path / "raw").write_bytes(b"header" + wanted.tobytes())
    wanted[region] = values = rng.integers(0, 999, wanted[region].shape)
    RawArray(path, 6, wanted.shape, wanted.dtype).write(region, values)
    assert path.read_bytes() == b"header" + wanted.tobytes()
