"""The widgets' words for settings and remedies. They name controls, not flags or Python."""

from napari_mind.core.notices import Keyword, Remedy, Wording

HOT_PIXELS = "Remove hot pixels"
_LABELS = {
    "sigma": "Noise (sigma)",
    "gain": "Counts/photon",
    "defects": "Hot pixels",
    "spacing": "The voxel size",
    "psf": "The PSF",
    "min_step": "Smallest step",
}


def label_for(setting: str) -> str:
    return _LABELS.get(setting, setting.replace("_", " ").capitalize())


def _keyword(keyword: Keyword) -> str:
    if keyword.value:
        return f'{keyword.value} under "{label_for(keyword.name)}"'
    return label_for(keyword.name)


WIDGETS = Wording(
    {
        Remedy.OVERWRITE: "Choose another name.",
        Remedy.START_AGAIN: "To start again, choose another name or remove that folder.",
        Remedy.JOIN_FILES: "Open its files one by one, or as a stack from napari's File "
        "menu.",
        Remedy.NAME_AXES: "Type their letters under Axes, such as TZYX.",
        Remedy.JOIN_TIME: "The widgets need at least one of them.",
        Remedy.PLANE_BY_PLANE: 'Or set "Z planes" to "one by one", under Advanced.',
        Remedy.SMALLER_TILES: 'Leave "Tile" empty, or make it smaller.',
        Remedy.LAZY_RESULT: "Write the result to disk.",
        Remedy.CHECK_FILES: "Use the command napari-mind check.",
        Remedy.GIVE_GAIN: f'Fill in "{label_for("gain")}".',
        Remedy.GIVE_APERTURE: 'Fill in "NA".',
        Remedy.GIVE_WAVELENGTH: 'Fill in "Wavelength (nm)", or the field with the '
        "channel's name.",
        Remedy.GIVE_INDEX: 'Choose the "Immersion".',
        Remedy.GIVE_VOXEL_SIZE: 'Fill in "Pixel Y" and "Pixel X", and for a stack "Z step".',
        Remedy.REMOVE_DEFECTS: f'Tick "{HOT_PIXELS}" to remove such defects.',
        Remedy.USE_STRICT: 'Choose "Flattest picture" for that.',
        Remedy.ITERATE_LONGER: 'Raise "Max iterations" or "Tolerance", and run it again.',
        # The widget asks whether to rescale, and has no control for a trace's alpha.
        Remedy.RESCALE: "",
        Remedy.LARGER_ALPHA: "",
        Remedy.SMALLEST_STEP: "A good smallest step is about half the height of a true one.",
    },
    _keyword,
)
