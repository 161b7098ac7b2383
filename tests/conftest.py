import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real surveys and reference values, which is not part of the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        reason = "the reference data are not beside the checkout"
        pytest.fail(reason) if os.environ.get("CI") == "true" else pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def peers(shared):
    return json.loads((shared / "reference" / "peers.json").read_text())


@pytest.fixture(scope="session")
def meuse(shared):
    import bayesgeo as bg

    return bg.read_samples(shared / "data" / "meuse.csv", value="zinc")


@pytest.fixture(scope="session")
def meuse_targets(peers):
    import pandas as pd

    return pd.DataFrame(peers["meuse"]["targets"])
