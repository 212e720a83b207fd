"""Electrode names as labs spell them, and the standard site that each one means."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne
import numpy as np

from ssl_eeg.errors import InputError, unknown_name

UNDECLARED = "undeclared"  # the type of a channel in a format that has no channel types
COPY = "copy"  # the type of a channel that repeats another, name and signal

_RENAMED = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "o9": "I1", "o10": "I2"}
_RENAMED |= {"vref": "Cz", "vertex reference": "Cz"}  # EGI's recording reference
# Sites that the 10-05 template lacks, as (degrees from the vertex, degrees right of the nose).
_EXTRA = {"M1": (122, -112), "M2": (122, 112), "A1": (128, -92), "A2": (128, 92)}
_EXTRA |= {"CB1": (115, -153), "CB2": (115, 153)}
_LANDMARKS = ("LPA", "RPA", "NAS")

_UNIT = re.compile(r"\s*(?:[(\[]\s*(\w*v(?:olts?)?)\s*[)\]]|[_ ]([uµμmn]v))$", re.I)
_PREFIX = re.compile(r"^(eeg|raw)[\s._:-]*(?=\w)", re.I)
_EARS = r"[lr]e|cle|ler|lm|[am]12|\(?[am][12]([+/&]?[am][12])?\)?(/2)?"
_AVERAGE = r"avg?|ave|average|c?ar"
_REFERENCE = re.compile(
    rf"(\s*[-–_:]\s*(ref\d?|{_EARS}|{_AVERAGE})|(?<=[\dz])[ /]?([am][12]))$", re.I
)
_MARKER = re.compile(
    r"(markers?|mrk|events?|stim\w*|sti|trig(ger)?s?|trg|ttl|status|labels?|class|target"
    r"|annotations?|feedbackevent|markervalue(int)?|event[ _]?(id|code|type|marker)"
    r"|(marker|trigger)[ _](channel|column|code|value))[\s_]*\d*",
    re.I,
)
_EYE = re.compile(
    r"eog|^(eye|[hv]eo[lru]?$|[lr]oc(\b|_)|[lis]o[12]$|e[12][-_: ]?([am][12]|e[12]|fpz|cz)$)", re.I
)
_OTHER = re.compile(
    r"e[ckm]g|aux|^exg\d|^erg|^gsr|^eda|resp|temp|plet|puls|ppg|spo2|sao2|acc|gyro|photic"
    r"|^dc\d|^misc|batt|counter|^ref$|^gnd$|^cms$|^drl$"
    # A polysomnogram's sensors, and places that a montage leaves empty.
    r"|chin|^(sub)?ment|^([lr]|left|right)?[ _-]?(leg|arm)|^[lr]at\d?\b|^tib|thor|chest|^abd|effort"
    r"|flow|^air|nasal|cannula|therm|^p?pres|cpap|snor|^sound|^mic\b|^pos(ition)?$|^body|^light"
    r"|^ox|co2|^h\.?r\.?$|^heart|^sum$|^vns|^ibi$|^bursts$|^suppr|^[-.]+\d*$"
    # What headsets and their programs record beside the EEG.
    r"|^(cq|eq|pm|pow|mot|hsi|mc|fe)[._]|^(raw_?)?cq$|^(delta|theta|alpha|beta|gamma)_|^sync$"
    r"|interpolate|time_?stamp|^marker[._ ]?(index|type|hardware)|^headband|^validation|^epoch$"
    r"|^event (date|duration)|^sampling[ _]?(rate|freq)|^fw",
    re.I,
)


@cache
def standard_positions() -> dict[str, np.ndarray]:
    """Each 10-05 site on the unit sphere, with Fpz, T7 and Oz on the equator as on a real head."""
    template = mne.channels.make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    angles = {
        # The template has that ring at 72° from the vertex.
        name: (np.degrees(np.arctan2(np.hypot(x, y), z)) * 90 / 72, np.degrees(np.arctan2(x, y)))
        for name, (x, y, z) in template.items()
        if name not in _LANDMARKS
    }
    positions = {}
    for name, degrees in (angles | _EXTRA).items():
        down, around = np.radians(degrees)
        ring = np.sin(down)
        positions[name] = np.array([ring * np.sin(around), ring * np.cos(around), np.cos(down)])
    return positions


@cache
def _spellings() -> dict[str, str]:
    spellings = {name.lower(): name for name in standard_positions()} | _RENAMED
    # The 10-05 system renames a row where it crosses the temporal lobe; many caps do not.
    for site in standard_positions():
        for temporal, central in (("FFT", "FFC"), ("FTT", "FCC"), ("TTP", "CCP"), ("TPP", "CPP")):
            if site.startswith(temporal):
                spellings.setdefault(site.replace(temporal, central).lower(), site)
    return spellings


def bare_name(label: str) -> str:
    """`EEG Fp1-REF (uV)` as `Fp1`."""
    name = _UNIT.sub("", label.strip(" \t'\"")).strip(". ")
    return _REFERENCE.sub("", _PREFIX.sub("", name)).strip(". ")


def reference_in(label: str) -> str:
    """`ears`, `average` or the site that a label names as its reference, or ""."""
    if pair := pair_of_sites(label):
        return "ears" if pair[1] in ("TP9", "TP10") else pair[1]
    found = _REFERENCE.search(_UNIT.sub("", label.strip(" \t'\"")).strip(". "))
    name = (found[2] or "A1") if found else ""
    if re.fullmatch(_EARS, name, re.I):
        return "ears"
    return "average" if re.fullmatch(_AVERAGE, name, re.I) else ""


def unit_in(label: str) -> str | None:
    """The `uV` of `Fp1 (uV)`."""
    found = _UNIT.search(label.strip())
    return (found[1] or found[2]) if found else None


def standard_site(label: str) -> str | None:
    """The 10-05 site that a channel's label names, or None."""
    name = bare_name(label).lower()
    # A zero for the letter O, as in the BCI Challenge's `P08`.
    return _spellings().get(name) or _spellings().get(re.sub(r"^p0(?=[1-9z]$)", "po", name))


def pair_of_sites(label: str) -> tuple[str, str] | None:
    """The two sites of a bipolar label such as `Fpz-Cz`, or None."""
    sites = [standard_site(part) for part in re.split(r"\s*[-–:]\s*", bare_name(label))]
    return (sites[0], sites[1]) if len(sites) == 2 and sites[0] and sites[1] else None


def kind_by_name(label: str) -> str | None:
    """`stim`, `eog` or `misc` if the label shows that a channel is not scalp EEG, else None."""
    name = _PREFIX.sub("", label.strip())
    if standard_site(label):
        return None
    if _MARKER.fullmatch(name):
        return "stim"
    return "eog" if _EYE.search(name) else "misc" if _OTHER.search(name) else None


_HEAD_CENTRE = np.array([0.0, 0.015, 0.045])  # metres, in MNE's head frame
_AGREES, _FITS = np.cos(np.radians([35, 15]))  # one channel with its name; a whole cap
_BANKED = re.compile(r"([A-H])(\d{1,2})", re.I)


def is_banked(labels: Sequence[str]) -> bool:
    """Whether labels count along lettered banks, as BioSemi's do, so that `C3` is no 10-20 site."""
    banked = [name for name in map(bare_name, labels) if _BANKED.fullmatch(name)]
    foreign = [name for name in banked if not standard_site(name) and name[0] not in "Ee"]
    sites = [name for name in map(bare_name, labels) if standard_site(name) and name not in banked]
    return len(foreign) > len(sites)


def recognise_cap(labels: Sequence[str]) -> str | None:
    """The name of the BioSemi or EGI HydroCel montage that these labels come from, or None."""
    names = [bare_name(label).upper() for label in labels]
    if is_banked(labels):
        banked = {name for name in names if _BANKED.fullmatch(name)}
        for size in (32, 64, 128, 160, 256):
            cap = set(bank_labels(size))
            if banked <= cap and len(banked) >= 0.8 * size:
                return f"biosemi{size}"
        return None
    numbers = [int(name[1:]) for name in names if re.fullmatch(r"E\d{1,3}", name)]
    nets = {32: "32", 65: "65_1.0", 129: "129", 257: "257"}
    for size, net in nets.items():
        if numbers and max(numbers) <= size + (size == 32) and len(numbers) >= 0.7 * size:
            return f"GSN-HydroCel-{net}"
    return None


def bank_labels(size: int) -> list[str]:
    """A1 to A32, B1 and so on: the pins of a BioSemi amplifier, in order."""
    return [f"{'ABCDEFGH'[pin // 32]}{pin % 32 + 1}" for pin in range(size)]


def montage_positions(montage: str) -> dict[str, np.ndarray]:
    """Each electrode of one of MNE's montages, or of a file of positions, on the unit sphere."""
    builtin = {name.lower(): name for name in mne.channels.get_builtin_montages()}
    name = montage.lower().replace("standard_", "colin27_")
    if name in builtin:
        found = mne.channels.make_standard_montage(builtin[name])
    elif Path(montage).is_file():
        try:
            found = mne.channels.read_custom_montage(montage)
        except Exception as error:  # MNE's parsers raise whatever a bad line leads to
            raise InputError(f"Cannot read the positions in {montage}: {error}") from error
    else:
        raise unknown_name("montage (and no such file)", montage, builtin.values())
    return dict(zip(found.ch_names, to_sphere(found.ch_names, _in_head_frame(found)), strict=True))


def to_sphere(labels: Sequence[str], points: np.ndarray) -> np.ndarray:
    """(channel, 3) points in any unit as directions from the head's centre; NaN where unknown.

    A channel that lies about where its name says takes the standard position, so that a site
    is one point whether a file places it or only names it.
    """
    placed = np.isfinite(points).all(axis=1) & points.any(axis=1)
    result = np.full(points.shape, np.nan)
    if not placed.any() or (placed.sum() > 1 and not np.ptp(points[placed], axis=0).any()):
        return result
    result[placed] = _unit(points[placed] - _centre(points[placed]))
    sites = [None] * len(labels) if is_banked(labels) else list(map(standard_site, labels))
    anchors = [row for row, site in enumerate(sites) if site and placed[row]]
    if anchors:
        expected = np.array([standard_positions()[str(sites[row])] for row in anchors])
        result = result @ _rotation(result[anchors], expected)
        agree = (result[anchors] * expected).sum(axis=1) > _AGREES
        if agree.mean() < 0.75 and len(anchors) > placed.sum() / 2:
            agree[:] = True  # the coordinates are in some other convention; the names are surer
        result[np.array(anchors)[agree]] = expected[agree]
    if len(anchors) < placed.sum():
        template, standard = _template()
        for row in set(np.flatnonzero(placed)) - set(anchors):
            distances = np.linalg.norm(template - points[row], axis=1)
            if distances.min() < 1e-4:
                result[row] = standard[distances.argmin()]
    return result


@cache
def _template() -> tuple[np.ndarray, np.ndarray]:
    """MNE's usual head, which most files' positions are copied from, and the same sites here."""
    montage = mne.channels.make_standard_montage("colin27_1005")
    standard = [standard_positions()[str(standard_site(name))] for name in montage.ch_names]
    return _in_head_frame(montage), np.array(standard)


def _in_head_frame(montage: mne.channels.DigMontage) -> np.ndarray:
    found = montage.get_positions()
    points = np.array([found["ch_pos"][name] for name in montage.ch_names])
    if any(found[landmark] is None for landmark in ("nasion", "lpa", "rpa")):
        return points
    to_head = mne.channels.compute_native_head_t(montage, verbose="error")
    return mne.transforms.apply_trans(to_head, points)


def _centre(points: np.ndarray) -> np.ndarray:
    """Of the best-fitting sphere, or where a head's usually is if the points cannot tell."""
    if len(points) >= 12:
        extent = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if extent[2] > 0.25 * extent[0]:
            design = np.hstack([2 * points, np.ones((len(points), 1))])
            return np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    radii = np.linalg.norm(points, axis=1)
    about_origin = len(points) > 1 and np.ptp(radii) < 0.02 * radii.mean()
    return np.zeros(3) if about_origin or radii.max() > 0.3 else _HEAD_CENTRE


def _rotation(found: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The turn that lays named channels over their sites, if there is one that does."""
    if len(found) == 1 and (cosine := float(found[0] @ expected[0])) > _FITS:
        cross = found.T @ expected - expected.T @ found  # the least turn, as for a net's lone Cz
        return np.eye(3) + cross + cross @ cross / (1 + cosine)
    left, strength, right = np.linalg.svd(found.T @ expected)
    turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    fits = np.median(((found @ turn) * expected).sum(axis=1)) > _FITS
    return turn if len(found) >= 3 and strength[1] > 0.05 * strength[0] and fits else np.eye(3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12)
