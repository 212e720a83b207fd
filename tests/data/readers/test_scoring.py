"""Scoring files as sleep and seizure corpora publish them, for simulated nights."""

import re
import shlex
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import ssl_eeg
from ssl_eeg import InputError
from ssl_eeg.cli.main import main
from tests.data import signals
from tests.data.nights import (
    CODES,
    PAGE,
    STAGES,
    assert_stages,
    pages,
    write_edf,
    write_night,
    write_rows,
)
from tests.data.signals import one, read

WARD = ["rest", "rest", "seizure", "rest", "seizure", "seizure", "rest"]


@pytest.fixture
def night(tmp_path):
    return write_night(tmp_path / "night.edf")


def clock(seconds, form):
    return (datetime(2020, 3, 1, 23, 58, 20) + timedelta(seconds=seconds)).strftime(form)


@pytest.mark.parametrize(
    ("start", "day", "lead", "said"),
    [
        (time(23, 59, 20), date(2020, 3, 1), 0, "60 s later"),
        (time(0, 0, 20), date(2020, 3, 2), -60, "120 s later"),
        (time(23, 57, 20), date(2020, 3, 1), 120, "60 s earlier"),
        (time(23, 58, 20), date(1999, 1, 1), 60, "another date"),
    ],
)
def test_a_hypnograms_onsets_count_from_its_own_start(tmp_path, caplog, start, day, lead, said):
    write_night(tmp_path / "a.edf", lead=60)
    write_edf(tmp_path / "a_scoring.edf", notes=pages(lead=lead), start=start, day=day)
    assert_stages(one(tmp_path, window=PAGE))
    assert said in caplog.text


def test_the_hypnogram_of_another_night_is_refused(night, tmp_path):
    other = write_edf(tmp_path / "b.edf", notes=pages(), start=time(21, 0), day=date(2020, 5, 5))
    with pytest.raises(InputError, match=r"starts at 23:58:20 on 2020-03-01.*21:00:00"):
        one(night, window=PAGE, events_file=other)
    with pytest.raises(InputError, match="annotations and no signal"):
        one(other, window=PAGE)


def test_windows_lie_on_pages_that_begin_late(tmp_path):
    found = one(write_night(tmp_path / "a.edf", lead=47, notes=pages(lead=47)), window=PAGE)
    assert_stages(found)
    assert found.onsets[:2].tolist() == [17, 47]


def test_annotations_that_the_windows_miss_draw_a_warning(tmp_path, caplog):
    notes = [(5, 40, "W"), (70, 40, "N1"), (120, 70, "N2")]
    one(write_night(tmp_path / "a.edf", notes=notes), window=PAGE)
    assert "--step" in caplog.text


@pytest.mark.parametrize("name", ["Sleep stage ?", "Movement time", "?", "Unscored|9"])
def test_an_unscored_page_is_no_class_unless_it_is_named(tmp_path, name):
    path = write_night(tmp_path / "a.edf", notes=pages([*STAGES[:-1], name]))
    assert_stages(one(path, window=PAGE), STAGES[:-1])
    assert one(path, window=PAGE, events={"W": "W", "x": name}).labels.tolist() == ["W", "W", "x"]


TABLES = {
    "start_time,stop_time,label": lambda t, stage: (t, t + 30, stage),
    "Start (ms),End (ms),Stage": lambda t, stage: (1000 * t, 1000 * t + 30_000, stage),
    "onset_ms,duration,label": lambda t, stage: (1000 * t, 30_000, stage),
    "onset_ms,duration,marker": lambda t, stage: (1000 * t, 30, stage),
    "sample,duration,label": lambda t, stage: (64 * t, 64 * 30, stage),
    "onset,duration_ms,label": lambda t, stage: (t, 30_000, stage),
    "onset,stage": lambda t, stage: (t, stage),
    "epoch,stage": lambda t, stage: (t // 30 + 1, stage),
    "Time [hh:mm:ss],Event,Duration[s]": lambda t, stage: (clock(t, "%H.%M.%S"), stage, 30),
    "time,duration,event": lambda t, stage: (clock(t, "%I:%M:%S %p"), "00:00:30", stage),
    "start,end,event": lambda t, stage: (clock(t, "%d/%m/%Y %X"), clock(t + 30, "%X"), stage),
    "time,event,duration": lambda t, stage: (timedelta(seconds=t), stage, 30),
}


@pytest.mark.parametrize("header", TABLES)
def test_tables_of_stages(night, tmp_path, header):
    rows = [TABLES[header](onset, stage) for onset, _, stage in pages()]
    table = write_rows(tmp_path / "table.csv", [[header], *rows])
    assert_stages(one(night, window=PAGE, events_file=table))


def test_columns_that_may_be_misread_are_named(night, tmp_path, caplog):
    table = write_rows(
        tmp_path / "t.csv", [["onset,duration,stage"], *((t, 30_000, s) for t, _, s in pages())]
    )
    with pytest.raises(InputError, match="duration_ms"):
        one(night, window=PAGE, events_file=table)
    with pytest.raises(InputError, match="needs `marker`"):
        one(night, window=PAGE, events_file=write_rows(table, [["epoch"], *zip(range(8))]))
    signals.raw().save(path := tmp_path / "a_raw.fif")
    rows = list(zip(signals.ONSETS + 0.5, signals.MARKERS, strict=True))
    assert one(path, events_file=write_rows(table, [["when,label"], *rows])).onsets[0] == 1.5
    assert one(path, events_file=write_rows(table, [["start,label"], *rows])).onsets[0] == 2
    assert "column 'when' holds" in caplog.text and "as many markers of its own" in caplog.text


def test_times_that_may_be_elapsed_or_of_the_day_are_refused(tmp_path):
    path = write_night(tmp_path / "a.edf", start=time(0, 0, 30))
    table = write_rows(tmp_path / "t.csv", [["time,duration,stage"], ["00:01:00,30,W"]])
    with pytest.raises(InputError, match="`clock` or `elapsed`"):
        one(path, window=PAGE, events_file=table)
    write_rows(table, [["clock,duration,stage"], ["00:01:00,30,W"]])
    assert one(path, window=PAGE, events_file=table, events="W").onsets.tolist() == [30]


@pytest.mark.parametrize("joint", "|;")
def test_the_header_says_which_character_separates_cells(night, tmp_path, joint):
    rows = [(t, length, f"{stage}{joint}{CODES[stage]}") for t, length, stage in pages()]
    table = write_rows(tmp_path / "t.csv", [("onset", "duration", "label"), *rows])
    events = {stage: f"{stage}{joint}{code}" for stage, code in CODES.items()}
    assert_stages(one(night, window=PAGE, events_file=table, events=events))


@pytest.mark.parametrize("title", [[], ["stage"], ["[hypnogram]"]])
@pytest.mark.parametrize("events", [CODES, None])
def test_a_stage_on_each_line(night, tmp_path, title, events):
    lines = [*title, *(CODES[stage] if events else stage for stage in STAGES)]
    file = write_rows(tmp_path / "lines.txt", [[line] for line in lines])
    assert_stages(one(night, window=PAGE, events_file=file, events=events))


def test_pages_keep_their_length_under_shorter_windows_and_must_fill_the_night(night, tmp_path):
    file = write_rows(tmp_path / "lines.txt", [[stage] for stage in STAGES])
    assert_stages(one(night, window=10, events_file=file), np.repeat(STAGES, 3))
    with pytest.raises(InputError, match=r"8 windows of 30 s, but .* has 5 labels"):
        one(night, window=PAGE, events_file=write_rows(file, [[stage] for stage in STAGES[:5]]))


def test_the_nsrrs_and_profusions_xml_take_the_same_events(night, tmp_path):
    event = "<ScoredEvent><{0}>{1}</{0}><Start>{2}</Start><Duration>{3}</Duration></ScoredEvent>"
    scored = [(f"Stage {stage}|{CODES[stage]}", t, length) for t, length, stage in pages()]
    scored += [("Recording Start Time", 0, 240), ("Hypopnea|Hypopnea", 50, 45)]
    nsrr = "".join(event.format("EventConcept", *row) for row in scored)
    profusion = "".join(f"<SleepStage>{CODES[stage]}</SleepStage>" for stage in STAGES)
    file = tmp_path / "a.xml"
    for text in (
        f"<PSGAnnotation><ScoredEvents>{nsrr}</ScoredEvents></PSGAnnotation>",
        f"<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>{profusion}</SleepStages>"
        "</CMPStudyConfig>",
    ):
        file.write_text(text)
        assert_stages(one(night, window=PAGE, events_file=file, events=CODES))
    for text in ("<a><b>", "<a/>", '<!DOCTYPE a [<!ENTITY x "y">]><a>&x;</a>'):
        file.write_text(text)
        with pytest.raises(InputError, match=r"a\.xml"):
            one(night, window=PAGE, events_file=file)


def test_each_night_has_its_own_events_file(tmp_path, caplog):
    for number, stages in enumerate((STAGES, STAGES[::-1]), 1):
        write_night(tmp_path / f"edfs/sub-{number}.edf", stages, seed=number)
        rows = [("onset", "duration", "label"), *pages(stages)]
        write_rows(tmp_path / f"scored/sub-{number}-stages.csv", rows)
    first, second = read(tmp_path, window=PAGE, events_file=tmp_path / "scored/{stem}-stages.csv")
    assert_stages(first), assert_stages(second, STAGES[::-1])
    assert "the same markers" not in caplog.text
    read(tmp_path / "edfs", window=PAGE, events_file=tmp_path / "scored/sub-1-stages.csv")
    assert "All 2 recordings take the same markers" in caplog.text
    with pytest.raises(InputError, match=r"no events file sub-1\.xml"):
        read(tmp_path / "edfs", window=PAGE, events_file="{stem}.xml")


@pytest.mark.parametrize("ending", ["csv_bi", "tse"])
def test_tuhs_labels_beside_each_recording(tmp_path, ending):
    path = write_night(tmp_path / "dev/aaaaazqa_s001_t000.edf", WARD, ("EEG C3-LE", "EEG C4-LE"))
    rows = [(f"{t:.4f}", f"{t + length:.4f}", name, 1.0) for t, length, name in pages(WARD)]
    if ending == "tse":
        write_rows(path.with_suffix(".tse"), [["version = tse_v1.0.0"], [], *rows], " ")
    else:
        top = [["# version = csv_v1.0.0"], ["channel,start_time,stop_time,label,confidence"]]
        write_rows(path.with_suffix(".csv_bi"), [*top, *(("TERM", *row) for row in rows)])
    assert_stages(one(tmp_path, window=PAGE, events_file="{stem}." + ending), WARD)


def test_a_summary_of_seizures_and_the_unmarked_rest(tmp_path):
    write_night(tmp_path / "chb90/chb90_01.edf", WARD)
    write_night(tmp_path / "chb90/chb90_02.edf", ["rest"] * 2, seed=1)
    (tmp_path / "chb90/chb90-summary.txt").write_text(
        "File Name: chb90_01.edf\nFile Start Time: 23:58:20\nNumber of Seizures in File: 2\n"
        "Seizure 1 Start Time: 60 seconds\nSeizure 1 End Time:  90 seconds\n"
        "Seizure 2 Start Time: 120 seconds\nSeizure 2 End Time: 185 seconds\n\n"
        "File Name: chb90_02.edf\nNumber of Seizures in File: 0\n"
    )
    options = {"events_file": "*-summary.txt", "subject_pattern": "folder", "window": PAGE}
    first, second = read(tmp_path, unmarked="rest", **options)
    assert first.labels[-1] == ""  # it touches a seizure, but does not lie in it
    assert_stages(first, WARD[:-1]), assert_stages(second, ["rest"] * 2)
    assert first.groups[0] == first.groups[1] != first.groups[3]
    ssl_eeg.prepare(tmp_path / "chb90", tmp_path / "store", unmarked="rest", **options)
    assert_stages(read(tmp_path / "store", events="seizure")[0], WARD[:-1])
    with pytest.raises(InputError, match="--window"):
        read(tmp_path / "chb90/chb90_01.edf", unmarked="rest")


def test_the_manuals_commands_for_four_corpora(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    named = [(t, length, f"Sleep stage {stage[-1]}") for t, length, stage in pages()]
    event = "<ScoredEvent><EventConcept>s|{}</EventConcept><Start>{}</Start><Duration>30</Duration>"
    scored = "".join(event.format(CODES[s], t) + "</ScoredEvent>" for t, _, s in pages())
    pairs = ("FP1-F7", "F7-T7", "T7-P7", "FP2-F8", "F8-T8", "T8-P8")
    for n in (1, 2):
        write_night(
            Path(f"sleep-cassette/SC40{n}1E0-PSG.edf"), STAGES, ("EEG Fpz-Cz", "EEG Pz-Oz"), seed=n
        )
        write_edf(Path(f"sleep-cassette/SC40{n}1EC-Hypnogram.edf"), notes=named)
        write_night(Path(f"edfs/shhs1/shhs1-20000{n}.edf"), STAGES, ("EEG", "EOG(L)"), seed=n)
        write_rows(
            Path(f"annotations-events-nsrr/shhs1/shhs1-20000{n}-nsrr.xml"), [[f"<a>{scored}</a>"]]
        )
        path = write_night(
            Path(f"edf/dev/{'ab'[n - 1] * 8}_s001_t000.edf"), WARD, ("EEG C3-REF",), seed=n
        )
        rows = [("TERM", t, t + length, name) for t, length, name in pages(WARD)]
        write_rows(path.with_suffix(".csv_bi"), [["channel,start_time,stop_time,label"], *rows])
        write_night(Path(f"chbmit/chb0{n}/chb0{n}_01.edf"), WARD, pairs, seed=n)
        Path(f"chbmit/chb0{n}/chb0{n}-summary.txt").write_text(
            f"File Name: chb0{n}_01.edf\nNumber of Seizures in File: 1\n"
            "Seizure Start Time: 60 seconds\nSeizure End Time: 90 seconds\n"
        )
    manual = (Path(__file__).parents[3] / "docs/your-data.md").read_text()
    commands = re.findall(r"(?m)^\| .* \| `ssl-eeg (prepare .*)` \|$", manual)
    classes = [set(STAGES), set(STAGES), set(WARD), {"seizure", "background"}]
    for command, expected in zip(commands, classes, strict=True):
        words = shlex.split(command)
        assert main(words) == 0
        report = ssl_eeg.inspect(words[-1])
        assert (len(report["subjects"]), set(report["classes"])) == (2, expected)


def test_labels_for_one_kind_of_marker(tmp_path):
    raw = signals.raw(markers=["783"] * 12)
    raw.annotations.append(signals.ONSETS - 0.5, 0, "768")
    raw.save(path := tmp_path / "a_raw.fif")
    savemat(file := tmp_path / "labels.mat", {"classlabel": np.array([[1], [2], [2]] * 4)})
    found = one(path, events_file=file, events="bad=783/1,good=783/2")
    signals.assert_same(found, one(signals.raw()))
    with pytest.raises(InputError, match="which of 768, 783"):
        one(path, events_file=file)


def test_notes_point_to_windows(tmp_path, caplog):
    notes = [(10 + 30 * n, None, ("Eyes closed", "Eyes open")[n % 2]) for n in range(6)]
    one(write_night(tmp_path / "a.edf", notes=notes), "pretrain")
    assert "--window" in caplog.text
    caplog.clear()
    one(signals.raw())
    assert "--window" not in caplog.text


def test_an_annotation_with_a_line_feed(tmp_path):
    path = write_night(tmp_path / "a.edf", notes=[(5, None, "eyes#open"), (9, None, "x")])
    path.write_bytes(path.read_bytes().replace(b"eyes#open", b"eyes\nopen"))
    assert one(path).labels.tolist() == ["eyes open", "x"]
