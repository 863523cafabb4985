import pickle
import re
import warnings

import pytest

from napari_mind.cli.console import COMMAND
from napari_mind.core.locations import as_location, short_name
from napari_mind.core.notices import PYTHON, Keyword, Notice, Remedy, warn, worded
from napari_mind.gui.wording import WIDGETS

NOTICE = Notice(
    Notice(Keyword("max_iterations"), "is too low."),
    Remedy.REMOVE_DEFECTS,
    category=RuntimeWarning,
)


@pytest.mark.parametrize("remedy", Remedy)
def test_no_front_uses_the_words_of_another(remedy):
    assert "--" not in PYTHON.remedies[remedy]
    assert "=" not in COMMAND.remedies[remedy]
    assert not re.search("--|=|_", WIDGETS.remedies[remedy])


def test_an_error_from_a_worker_is_still_worded_by_each_front():
    error = pickle.loads(pickle.dumps(ValueError(NOTICE)))
    assert str(error).startswith('max_iterations is too low. Pass defects="remove"')
    assert worded(error, COMMAND).startswith("--max-iterations is too low. Pass --def")
    assert worded(error, WIDGETS).startswith('Max iterations is too low. Tick "Remove')


def test_a_notice_is_a_warning_of_its_category():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn([pickle.loads(pickle.dumps(NOTICE))], 2)
    assert [(w.category, w.filename) for w in caught] == [(RuntimeWarning, __file__)]


@pytest.mark.parametrize("top", ["/data", "https://host/data"])
def test_a_field_of_a_plate_is_called_by_its_well(top):
    assert short_name(as_location(f"{top}/plate.zarr/B/3/0")) == "plate.zarr/B/3/0"
    assert short_name(as_location(f"{top}/B/3/0.tif")) == "0.tif"
