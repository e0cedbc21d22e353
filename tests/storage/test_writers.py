"""Several writers of one file, and writers that are killed."""

import copy
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
import shop

from nixtla_e2etd import E2EForecaster, E2ETopDown
from nixtla_e2etd.storage import replacing

DF = shop.sales(days=22, items=2)
PAST, NIGHT = DF[DF["ds"] < DF["ds"].max()], DF[DF["ds"] == DF["ds"].max()]
posix = pytest.mark.skipif(os.name != "posix", reason="needs permissions and locks")


def fitted():
    return E2EForecaster(shop.SPEC, reconciler=E2ETopDown.paper(num_samples=10)).fit(PAST)


@pytest.fixture
def path(tmp_path):
    fitted().save(tmp_path / "model")
    return tmp_path / "model"


def first_date(path):
    return E2EForecaster.load(path).predict(1)["ds"].iloc[0]


def test_a_file_that_changed_since_it_was_loaded_is_kept(path, monkeypatch):
    first, second = E2EForecaster.load(path), E2EForecaster.load(path)
    first.update(NIGHT).save(path)
    first.save(path)
    monkeypatch.chdir(path.parent)
    with pytest.raises(ValueError, match=r"saved by another run.*overwrite=True"):
        second.save(path.name)
    assert first_date(path) == NIGHT["ds"].max() + pd.Timedelta(days=1)
    second.save(path, overwrite=True)
    assert first_date(path) == NIGHT["ds"].max()


def test_the_model_that_wrote_the_file_is_a_writer_too(tmp_path):
    model, path = fitted(), tmp_path / "model"
    model.save(path)
    E2EForecaster.load(path).update(NIGHT).save(path)
    with pytest.raises(ValueError, match="saved by another run"):
        model.save(path)


def test_a_loaded_model_does_not_undo_a_new_fit(path):
    loaded = E2EForecaster.load(path)
    fitted().save(path)
    with pytest.raises(ValueError, match="saved by another run"):
        loaded.save(path)


def test_other_saves_go_through(path):
    loaded, one, other = E2EForecaster.load(path), fitted(), fitted().update(NIGHT)
    os.replace(shutil.copy(path, path.with_name("restored")), path)
    for model in (loaded, one, other, one, loaded.fit(DF)):
        model.save(path)
        assert first_date(path) == model.predict(1)["ds"].iloc[0]


@posix
def test_of_writers_at_once_just_one_succeeds(path):
    models = [E2EForecaster.load(path).update(NIGHT.assign(y=k)) for k in range(4)]
    with ThreadPoolExecutor(4) as pool:
        errors = [job.exception() for job in [pool.submit(own.save, path) for own in models]]
    assert sorted(type(error).__name__ for error in errors) == ["NoneType", *["ValueError"] * 3]
    assert list(path.parent.iterdir()) == [path]


@posix
@pytest.mark.parametrize("nameless_drafts", [True, False])
def test_a_draft_is_private_and_outlives_no_save(path, nameless_drafts, monkeypatch):
    path.chmod(0o640)
    path.with_name(".model.0123abcd.partial").touch()
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    if not nameless_drafts:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    fitted().save(path)
    assert (modes, path.stat().st_mode & 0o777) == ([0o600], 0o640)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(sys.platform != "linux", reason="needs files without a name")
def test_a_killed_save_leaves_nothing(path):
    try:
        os.close(os.open(path.parent, os.O_TMPFILE | os.O_RDWR))
    except OSError:
        pytest.skip("this file system has no files without a name")
    script = """
import os, pathlib, sys
from nixtla_e2etd.storage.replacing import replacing
with replacing(pathlib.Path(sys.argv[1]), print) as file:
    file.write(b"half")
    os.kill(os.getpid(), 9)
"""
    before = path.read_bytes()
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -9
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_a_copy_does_not_undo_its_update(tmp_path):
    model, path = fitted(), tmp_path / "model"
    model.save(path)
    copy.copy(model).update(NIGHT).save(path)
    with pytest.raises(ValueError, match="saved by another run"):
        model.save(path)


@posix
def test_a_job_that_locks_the_folder_can_still_save(path, monkeypatch):
    monkeypatch.setattr(replacing, "_PATIENCE_SECONDS", 0.05)
    with replacing._locked_folder(path.parent):
        E2EForecaster.load(path).update(NIGHT).save(path)
    assert first_date(path) > NIGHT["ds"].max()
