"""The versioned record of a run. A settings file is a record with only the settings."""

import base64
import json
import re
import zlib
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from itertools import chain
from typing import Any

import numpy as np

from napari_mind.core.arrays import Array
from napari_mind.core.convergence import Convergence
from napari_mind.core.notices import Notice, Remedy
from napari_mind.core.settings import Settings, defaults_for
from napari_mind.deconvolution.optics import MeasuredPsf, Microscope
from napari_mind.denoising.guarantee import merge_channel_texts
from napari_mind.denoising.learning.model import LearnedModel, is_model
from napari_mind.denoising.methods import CITATION
from napari_mind.denoising.report import Report
from napari_mind.io.settings import settings_from
from napari_mind.multiscale.dictionaries.wavelets import Wavelets
from napari_mind.multiscale.regularizers import Sobolev
from napari_mind.noise.model import MAPS, NoiseModel
from napari_mind.noise.sentences import subjects

#: The record's name in a file's or a layer's metadata.
KEY = "napari_mind"
#: The key of the ranges that a result covers, by axis letter. Without it, it covers all.
REGION = "region"
#: In a job, the key of its task's name. A job without it denoises.
TASK = "task"
_FORMAT, _VERSION = "napari-mind record", 1
# A noise map with more pixels than this is not stored, but only named. The first release did
# that with every map.
_LARGEST_MAP, _NAMED_MAP = 24_000_000, {"custom": "a map of sigma"}
_OLD_REMEDIES = {
    ' Pass defects="remove"': Remedy.REMOVE_DEFECTS,
    " Raise max_iterations": Remedy.ITERATE_LONGER,
}

Record = dict[str, Any]


def settings_record(settings: Settings) -> Record:
    values = {name: _plain(getattr(settings, name)) for name in defaults_for("denoise")}
    return {
        "format": _FORMAT,
        "version": _VERSION,
        "software": f"napari-mind {version('napari-mind')}",
        "settings": values,
    }


def run_record(report: Report) -> Record:
    iterations = [parameters.iterations for parameters in report.lenses]
    shares = [fit.share for fit in report.model_fits]
    summary, warnings = report.in_words(), report.warnings()
    return (
        settings_record(report.settings)
        | {
            "noise": [model.to_dict() for model in report.noise],
            "thresholds": list(report.thresholds),
            "bounds": list(report.bounds),
            "converged": not report.convergence.unconverged,
            "convergence": asdict(report.convergence),
            "guarantee": report.guarantee(),
            "summary": list(map(str, summary)),
            "methods": report.methods_by_topic,
            "noise found": report.noise_found(exact=True),
            "warnings": list(map(str, warnings)),
            "advice": _advice([*summary, *warnings]),
        }
        | ({"sharpening steps": iterations} if iterations else {})
        | ({"model shares": shares} if shares else {})
        | ({"releases": list(report.releases)} if report.releases else {})
    )


def _advice(sentences: Sequence[str]) -> dict[str, list[str]]:
    """Return the statement and the remedy's name, by each sentence that ends in a remedy."""
    advice = {}
    for sentence in sentences:
        *statement, last = Notice(sentence).parts
        if isinstance(last, Remedy):
            advice[str(sentence)] = [str(Notice(*statement)), last.name]
    return advice


def notices(record: Record, key: str) -> list[Notice]:
    """Return a record's "summary" or "warnings", so that a front can word their remedies."""
    found = []
    for sentence in record.get(key, ()):
        statement, remedy = record.get("advice", {}).get(sentence) or _old_advice(
            sentence
        )
        if remedy in Remedy.__members__:
            found.append(Notice(statement, Remedy[remedy]))
        else:
            found.append(Notice(sentence))
    return found


def _old_advice(sentence: str) -> tuple[str, str]:
    """Up to release 0.3.0, a record had its remedies only as text."""
    for start, remedy in _OLD_REMEDIES.items():
        if start in sentence:
            return sentence.partition(start)[0], remedy.name
    return sentence, ""


def join_records(records: Sequence[Record]) -> Record:
    """Return one record for channels that were denoised one by one, in this order."""
    # The channels of one run, shown as layers, each carry that run's record.
    if all(one == records[0] for one in records):
        return dict(records[0])
    whole = dict(records[0])
    for key in ("noise", "thresholds", "noise found", "warnings", "summary"):
        whole[key] = [item for one in records for item in one.get(key, ())]
    whole["advice"] = dict(ChainMap(*(one.get("advice", {}) for one in records)))
    # An earlier release's record has no bounds, and a shorter list would mix up channels.
    whole.pop("bounds", None)
    if all("bounds" in one for one in records):
        whole["bounds"] = [bounds for one in records for bounds in one["bounds"]]
    for key in whole.keys() & {"sharpening steps", "model shares"}:
        whole[key] = [item for one in records for item in one.get(key, ())]
    whole.pop("methods", None)
    if all("methods" in one for one in records):
        topics = zip(*(one["methods"] for one in records), strict=True)
        whole["methods"] = [list(dict.fromkeys(chain(*topic))) for topic in topics]
    # A sentence that all share comes once, after those on each channel.
    whole["summary"] = list(dict.fromkeys(whole["summary"][::-1]))[::-1]
    statements = [re.split(r"(?<=\.) (?=[A-Z])", one["guarantee"]) for one in records]
    whole["guarantee"] = merge_channel_texts(statements, subjects(len(records)))
    whole["converged"] = all(one["converged"] for one in records)
    parts = [Convergence(**one["convergence"]) for one in records]
    whole["convergence"] = asdict(sum(parts[1:], parts[0]))
    if any(one["settings"] != whole["settings"] for one in records):
        whole["settings by channel"] = [one["settings"] for one in records]
    return whole


def methods(record: Any) -> str:
    """Return the paragraph for a paper that a run's record holds."""
    if not isinstance(record, Mapping) or "guarantee" not in record:
        raise ValueError("This is not a result of napari-mind.")
    if "methods" in record:
        return " ".join(chain(*record["methods"]))
    # Before 0.3.0, a record had only the exact statement.
    made = f"Images were processed with {record['software']} (del Alamo et al., 2020)."
    return " ".join(
        [made, *record.get("noise found", ()), record["guarantee"], CITATION]
    )


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Return the keys of `wanted` whose values a stored record or job does not share.

    A setting that is newer than the stored one's release counts as its default. A job
    on a whole input differs from one on a region of it.
    """
    defaults = settings_record(Settings())["settings"]
    stored = {**stored, "settings": defaults | stored.get("settings", {})}
    as_stored = json.loads(json.dumps(wanted))
    if "input" in wanted:
        as_stored.setdefault(REGION, None)
        as_stored.setdefault(TASK, None)
    given = as_stored["settings"]
    if _NAMED_MAP in _listed(stored["settings"]["noise"]):
        models = [
            _NAMED_MAP
            if isinstance(m, dict) and isinstance(m.get("sigma"), dict)
            else m
            for m in _listed(given["noise"])
        ]
        given["noise"] = models if isinstance(given["noise"], list) else models[0]
    then, now = _listed(stored["settings"]["psf"]), _listed(given.get("psf"))
    if len(then) == len(now) and all(map(_is_same_psf, then, now)):
        given["psf"] = stored["settings"]["psf"]
    return [key for key, value in as_stored.items() if stored.get(key) != value]


def _is_same_psf(stored: Any, wanted: Any) -> bool:
    """Tell whether two PSFs in records came from the same input.

    A release that did not store "beads_used" made a different kernel from an image of beads,
    or from a wrapped kernel. So its PSF files are compared by name, and its arrays of beads
    cannot be told apart.
    """
    if not all(isinstance(psf, dict) and "measured" in psf for psf in (stored, wanted)):
        return bool(stored == wanted)
    then, now = stored["measured"], wanted["measured"]
    if "beads_used" in then:
        return bool(then == now)
    same_source = (then["name"], then["spacing"]) == (now["name"], now["spacing"])
    return same_source and bool(
        now["name"] or now["beads_used"] or then["values"] == now["values"]
    )


def kernels(psf: Any) -> set[str]:
    """Return the packed pixels of the measured PSFs in a record's setting."""
    return {
        one["measured"]["values"]["float32"]
        for one in _listed(psf)
        if "measured" in (one or ())
    }


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _plain(value: Any) -> Any:
    """Return a setting as JSON holds it."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, NoiseModel):
        return _plain_model(value)
    if isinstance(value, LearnedModel):
        return value.to_dict()
    if isinstance(value, Microscope):
        return {"microscope": value.given()}
    if isinstance(value, MeasuredPsf):
        about: dict[str, Any] = {"name": value.name, "spacing": dict(value.spacing)}
        about["beads_used"] = value.beads_used
        return {"measured": about | {"values": _packed(value.values)}}
    if type(value) is Wavelets:
        return f"wavelets:{value.family}"
    if type(value) is Sobolev:
        return f"h{value.order:g}"
    if value is None or isinstance(value, str | int | float):
        return value
    return {"custom": type(value).__name__}


def _plain_model(model: NoiseModel) -> dict[str, Any]:
    maps = {
        name: getattr(model, name) for name in MAPS if np.ndim(getattr(model, name))
    }
    if any(values.size > _LARGEST_MAP for values in maps.values()):
        return _NAMED_MAP
    return model.to_dict() | {name: _packed(values) for name, values in maps.items()}


def _packed(values: Array) -> dict[str, Any]:
    text = base64.b64encode(zlib.compress(values.astype("<f4").tobytes(), 1)).decode()
    return {"shape": list(values.shape), "float32": text}


def _unpacked(value: Any) -> Any:
    if not (isinstance(value, Mapping) and "float32" in value):
        return value
    try:
        raw = zlib.decompress(base64.b64decode(value["float32"]))
        return np.frombuffer(raw, "<f4").reshape(value["shape"])
    except (zlib.error, KeyError, ValueError) as error:
        raise ValueError("A map in the record is damaged.") from error


def replay_keywords(record: Any) -> dict[str, Any]:
    """Return the keywords of `denoise` that a record holds, checked."""
    if not isinstance(record, Mapping) or record.get("format") != _FORMAT:
        raise ValueError("This is not a record or a settings file of napari-mind.")
    if record.get("version") != _VERSION:
        raise ValueError(
            f"The record has version {record.get('version')!r}, and this release reads "
            f"version {_VERSION}. Upgrade napari-mind."
        )
    if not isinstance(record.get("settings"), Mapping):
        raise ValueError('The record has no "settings".')
    keywords = {
        name: _revived(name, value) for name, value in record["settings"].items()
    }
    settings_from("denoise", keywords)
    return keywords


def _revived(name: str, value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_revived(name, item) for item in value)
    if not isinstance(value, Mapping):
        return value
    if is_model(value):
        return LearnedModel.from_dict(value)
    if "microscope" in value:
        return Microscope(**value["microscope"])
    if "measured" in value:
        parts = value["measured"].items()
        return MeasuredPsf(**{key: _unpacked(item) for key, item in parts})
    if "custom" in value:
        raise ValueError(
            f"The run used its own {name} ({value['custom']}), which a record cannot "
            "hold. Repeat it from Python."
        )
    return NoiseModel(**{key: _unpacked(item) for key, item in value.items()})
