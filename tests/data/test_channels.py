import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg import InputError
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.montage.channels import find_cap
from ssl_eeg.data.montage.positions import bank_labels, standard_positions, standard_site
from ssl_eeg.data.simulation import CHANNELS
from ssl_eeg.settings.data import DataSettings
from tests.data import signals

SITES = standard_positions()
TEN_TWENTY = [name for name in CHANNELS if name not in ("FC1", "FCz", "FC2", "CPz", "Oz")]


def cap(labels, positions=None, **options):
    findings = Findings("file")
    found = find_cap(labels, DataSettings(**options), findings, ["eeg"] * len(labels), positions)
    return dict(zip(found.names[: found.n_kept], found.positions, strict=False)), findings


def degrees(one, other):
    return np.degrees(np.arccos(np.clip(np.dot(one, other), -1, 1)))


def placed(montage, names):
    info = mne.create_info(list(names), 100.0, "eeg").set_montage(montage)
    return np.array([channel["loc"][:3] for channel in info["chs"]])


@given(
    st.sampled_from(sorted(SITES)),
    st.sampled_from([str, str.upper, str.lower, str.capitalize]),
    st.sampled_from(["", "EEG ", "EEG.", "eeg_", "RAW_", " "]),
    st.sampled_from(["", ".", "..", "-REF", "-Ref", "-LE", "-A1", " (µV)", "-REF [uV]"]),
)
def test_any_spelling_names_the_site(site, case, before, after):
    assert standard_site(before + case(site) + after) == site


@given(st.lists(st.text(max_size=8), min_size=1, max_size=5, unique=True))
def test_any_labels_are_placed_or_refused_with_a_flag(labels):
    try:
        found, findings = cap(labels)
    except InputError as error:
        assert "--channels" in str(error)
    else:
        assert len(found) + len(findings.left_out) == len(labels)


def test_old_and_mistyped_names():
    assert list(cap(["T3", "T4", "T5", "T6", "P08"])[0]) == ["T7", "T8", "P7", "P8", "PO8"]


def test_a_number_is_no_site():
    assert not any(standard_site(f"{number:02d}") for number in range(300))


def test_the_frame():
    for site, point in {"Cz": (0, 0, 1), "Fpz": (0, 1, 0), "T8": (1, 0, 0)}.items():
        assert degrees(SITES[site], point) < 0.1


@pytest.mark.parametrize("montage", ["colin27_1005", "easycap-M1", "fsaverage_1005"])
@pytest.mark.parametrize("names", [TEN_TWENTY, ["C3", "Cz", "C4"], ["Oz"]])
def test_a_site_is_one_point_whether_named_or_placed(montage, names):
    points = placed(montage, names)
    for frame in (points, points * 1000, points[:, [1, 0, 2]] * [1, -1, 1]):
        if len(names) > 1 or frame is points:
            assert cap(names, frame)[0] == cap(names)[0]


@pytest.mark.parametrize(
    ("montage", "most"), [("colin27_1005", 0.1), ("easycap-M1", 5), ("fsaverage_1005", 16)]
)
def test_unknown_names_are_placed_by_the_file(montage, most):
    found, _ = cap([f"ch{n}" for n in range(19)], placed(montage, TEN_TWENTY))
    assert max(map(degrees, found.values(), (SITES[site] for site in TEN_TWENTY))) < most


def test_an_electrode_that_the_file_places_elsewhere_is_there():
    found, _ = cap(TEN_TWENTY, placed("easycap-M1", [*TEN_TWENTY[:-1], "FCz"]))
    assert degrees(found["O2"], SITES["FCz"]) < 8


def test_biosemi_banks_are_not_ten_twenty_sites():
    found, findings = cap([*bank_labels(128), "EXG1", "Status"])
    assert degrees(found["A1"], SITES["Cz"]) < 3 and degrees(found["C3"], SITES["C3"]) > 40
    assert "biosemi128" in findings.remarks[0] and set(findings.left_out) == {"EXG1", "Status"}
    assert list(cap(bank_labels(64))[0])[:3] == ["Fp1", "AF7", "AF3"]
    assert degrees(cap(["A1", "C3"], montage="biosemi128")[0]["C3"], found["C3"]) < 0.1
    with pytest.raises(InputError, match=r"BioSemi.*--montage"):
        cap(["A1", "A19", "B22", "C3"])


@pytest.mark.parametrize("size", [32, 64, 128, 160, 256])
def test_every_biosemi_cap_is_recognised(size):
    found, findings = cap(bank_labels(size))
    assert len(found) == size and f"biosemi{size} " in findings.remarks[0]


def test_banks_of_sixteen_are_matched_only_when_asked():
    labels = [f"{bank}{pin}" for bank in "ABCDEFGH" for pin in range(1, 17)]
    with pytest.raises(InputError, match="--montage"):
        cap(labels)
    found, findings = cap(labels, montage="biosemi128")
    assert list(found) == bank_labels(128) and "in order" in findings.warnings[0]


@pytest.mark.parametrize(("size", "oz"), [(64, "E37"), (128, "E75"), (256, "E126")])
def test_hydrocel_nets(size, oz):
    found, _ = cap([f"E{n + 1}" for n in range(size)] + ["VREF"])
    assert len(found) == size + 1 and degrees(found[oz], SITES["Oz"]) < 25


def test_a_montage_file(tmp_path):
    (tmp_path / "cap.csv").write_text("name,x,y,z\nleft,-0.09,0,0\nright,0.09,0,0\n")
    found, _ = cap(["right", "left"], montage=tmp_path / "cap.csv")
    assert degrees(found["right"], SITES["T8"]) < 1
    with pytest.raises(InputError, match="Did you mean 'biosemi64'"):
        cap(["x"], montage="biosemy64")


def test_bipolar_pairs_need_a_decision():
    with pytest.raises(InputError, match=r"bipolar.*--channels"):
        cap(["EEG Fpz-Cz", "EEG Pz-Oz"])
    found, _ = cap(["EEG Fpz-Cz", "EEG Pz-Oz"], channels="Fpz-Cz,POz=Pz-Oz")
    assert list(found) == ["Fpz-Cz", "POz"] and degrees(found["Fpz-Cz"], SITES["Fz"]) < 1
    assert list(cap(["F3-Cz", "F4-Cz", "Pz-Cz"])[0]) == ["F3", "F4", "Pz"]


@pytest.mark.parametrize("labels", [["T3", "T7", "Cz"], ["EEG T7-0", "EEG T7-1", "Cz"]])
def test_duplicates_need_a_decision(labels):
    with pytest.raises(InputError, match=r"both mean T7.*--channels"):
        cap(labels)
    assert list(cap(labels, channels=labels[1:])[0]) == ["T7", "Cz"]


def test_identical_labels_can_be_told_apart():
    with pytest.raises(InputError, match="'Cz-0' and 'Cz-1'"):
        cap(["Cz", "Cz"])
    assert list(cap(["Cz", "Cz"], channels="Cz-1")[0]) == ["Cz"]


def test_the_user_is_told_what_is_left_out(caplog):
    caplog.set_level("INFO")
    raw = signals.raw(names=["Fz", "Cz", "Pz", "Oz", "HEOG", "ECG", "Xyz"])
    raw.info["bads"] = ["Oz"]
    assert signals.one(raw).layout.channels == ("Fz", "Cz", "Pz")
    for told in ("HEOG (eye channel)", "ECG (not scalp EEG)", "Oz (marked bad)", "Xyz. Give --mon"):
        assert told in caplog.text
    with pytest.raises(InputError, match=r"Unknown channel 'Czz'\. Did you mean 'Cz'"):
        signals.one(raw, channels="Fz,Czz")
