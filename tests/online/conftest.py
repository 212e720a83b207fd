import os
import uuid
from pathlib import Path

import mne
import pytest

from tests.online.continuous import continuous


@pytest.fixture(scope="session", autouse=True)
def loopback_only(tmp_path_factory):
    """liblsl reads this once, on first use. A session id hides the streams of parallel runs."""
    settings = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    shared = (Path(__file__).parents[1] / "lsl_api.cfg").read_text()
    settings.write_text(f"{shared}SessionID = {uuid.uuid4().hex}\n")
    os.environ["LSLAPICFG"] = str(settings)


@pytest.fixture(scope="session")
def raw(cohort) -> mne.io.RawArray:
    """The new person's simulated trials as a continuous recording. Copy it before changing it."""
    return continuous(cohort["06"])
