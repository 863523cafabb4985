import json
import pickle

import pytest
from scenes import general_model

import napari_mind as mind


def test_a_saved_model_is_small_and_equal_and_replaces_nothing_unasked(tmp_path):
    model, path = general_model("TYX", channels=2), tmp_path / "a.mindmodel"
    model.save(path)
    assert path.stat().st_size < 600_000
    with pytest.raises(FileExistsError, match="overwrite=True"):
        general_model().save(path)
    assert mind.LearnedModel.load(path) == model != general_model()
    general_model().save(path, overwrite=True)
    assert mind.LearnedModel.load(path) == general_model()
    assert list(tmp_path.iterdir()) == [path]


def changed(**keys):
    return json.dumps(general_model().to_dict() | keys).encode()


def channel(**keys):
    return changed(channels=[general_model().to_dict()["channels"][0] | keys])


WEIGHTS = general_model().to_dict()["channels"][0]["float16"]
BAD = {
    "truncated": (changed()[:-900], "damaged"),
    "a pickle": (pickle.dumps(general_model()), "not a model"),
    "other JSON": (b"[1]", "not a model"),
    "deep JSON": (b"[" * 100_000, "not a model"),
    "later": (changed(version=2), "Upgrade"),
    "no channels": (changed(channels=[]), "damaged"),
    "no list": (changed(channels=3), "damaged"),
    "other axes": (changed(joint_axes="TYX"), "damaged"),
    "changed weights": (channel(float16="AAAA" + WEIGHTS[4:]), "damaged"),
    "few weights": (channel(float16=WEIGHTS[8:]), "damaged"),
    "share": (channel(share=0.5), "damaged"),
    "huge number": (channel(improvement=10**400), "damaged"),
    "too large": (None, "larger than 32 MB"),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(kind, tmp_path):
    content, cause = BAD[kind]
    (path := tmp_path / "bad.mindmodel").write_bytes(
        content or changed() + b" " * 2**25
    )
    with pytest.raises(ValueError, match=f"bad.mindmodel.*{cause}"):
        mind.denoise([[1.0]], model=path)


def test_anything_else_is_no_model():
    with pytest.raises(TypeError, match="what learn returns"):
        mind.denoise([[1.0]], model={"weights": 1})
