"""Electrode names as labs spell them, and the standard site that each one means."""

import re
from functools import cache

import mne
import numpy as np

_RENAMED = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8", "o9": "I1", "o10": "I2"}
_RENAMED |= {"vref": "Cz", "vertex reference": "Cz"}  # EGI's recording reference
# Sites that the 10-05 template lacks, as (degrees from the vertex, degrees right of the nose).
_EXTRA = {"M1": (122, -112), "M2": (122, 112), "A1": (128, -92), "A2": (128, 92)}
_EXTRA |= {"CB1": (115, -153), "CB2": (115, 153)}
_LANDMARKS = ("LPA", "RPA", "NAS")

_UNIT = re.compile(r"\s*(?:[(\[]\s*(\w*v(?:olts?)?)\s*[)\]]|[_ ]([uµμmn]v))$", re.I)
_PREFIX = re.compile(r"^(eeg|raw)[\s._:-]*(?=\w)", re.I)
_REFERENCE = re.compile(r"\s*[-_:]\s*(ref\d?|le|re|avg?|ar|car|[am][12]|a1a2|m1m2|a12)$", re.I)
_MARKER = re.compile(
    r"(markers?|events?|stim\w*|sti|trig(ger)?s?|status|labels?|class|target|annotations?"
    r"|feedbackevent|markervalue(int)?|marker[ _]channel|event[ _]?(id|code|type))[\s_]*\d*",
    re.I,
)
_EYE = re.compile(r"eog|^(eye|[hv]eo[lru]?$|[lr]oc\b|[lis]o[12]$)", re.I)
_OTHER = re.compile(
    r"e[ckm]g|aux|^exg\d|^erg|^gsr|^eda|resp|temp|plet|puls|ppg|spo2|sao2|acc|gyro|photic"
    r"|^dc\d|^misc|batt|counter|^ref$|^gnd$|^cms$|^drl$",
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
