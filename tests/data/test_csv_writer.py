import csv
import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.outputs import write_csv


def round_trip(path, rows):
    write_csv(path, rows)
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@given(st.text('=+-@\t\r\n;," Aé(', min_size=2))
def test_no_cell_starts_a_formula(tmp_path_factory, text):
    for (cell,) in round_trip(tmp_path_factory.mktemp("csv") / "a.csv", [{text: text}]):
        assert not re.search(r"(^|;)\s*[=+\-@]", cell)
        assert cell.replace("'", "") == text


def test_numbers_and_plain_names_stay_as_they_are(tmp_path):
    rows = [
        {"class": "-1", "p": np.float32(-0.5)},
        {"class": "left-hand", "p": np.nan, "why": None},
    ]
    written = round_trip(tmp_path / "a.csv", rows)
    assert written == [["class", "p", "why"], ["-1", "-0.5", ""], ["left-hand", "", ""]]
