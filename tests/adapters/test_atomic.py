"""A file that is replaced is the old one or the new one, whatever interrupts the writing."""

import os
import stat

import pytest

from structwatch.adapters.atomic import write_atomically
from structwatch.adapters.store.metadata import MetadataFile


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "file").write_text("old")
    return path


@pytest.fixture
def syncs(tmp_path, monkeypatch):
    """For each sync, the inode that was synced and what each visible file held at that moment."""
    seen, fsync = [], os.fsync

    def record(descriptor):
        visible = [each.read_text() for each in tmp_path.glob("[!.]*")]
        seen.append((os.fstat(descriptor).st_ino, visible))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", record)
    return seen


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize(("mode", "contents"), [("w", "é\r\n"), ("wb", "é\r\n".encode())])
def test_the_new_file_appears_only_when_the_block_ends(path, mode, contents):
    with write_atomically(path, mode) as file:
        file.write(contents)
        file.flush()
        assert path.read_text() == "old"
    assert path.read_bytes() == b"\xc3\xa9\r\n"
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failure_in_the_block_leaves_the_old_file_and_no_draft(path, failure):
    with pytest.raises(failure), write_atomically(path) as file:
        file.write("half")
        file.flush()
        raise failure
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_a_failed_sync_leaves_the_old_file_and_no_draft(path, monkeypatch):
    def fail(_):
        raise OSError("the disk is full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="full"), write_atomically(path) as file:
        file.write("new")
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_the_file_is_synced_before_the_rename_and_its_folder_after(path, syncs):
    with write_atomically(path) as file:
        file.write("new")
    assert syncs == [(path.stat().st_ino, ["old"]), (path.parent.stat().st_ino, ["new"])]


def test_buffered_text_is_written_before_the_sync(path, monkeypatch):
    sizes = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: sizes.append(os.fstat(descriptor).st_size))
    with write_atomically(path) as file:
        file.write("12345")
    assert sizes[0] == 5


def test_metadata_is_synced_with_its_folder_once_for_each_change(tmp_path, syncs):
    metadata = MetadataFile(tmp_path, "hut")
    metadata.write({"n": 1})
    metadata.write({"n": 1})
    (path,) = tmp_path.iterdir()
    assert syncs == [(path.stat().st_ino, []), (tmp_path.stat().st_ino, ['{"n": 1}'])]


@pytest.mark.usefixtures("usual_umask")
@pytest.mark.parametrize(("options", "expected"), [({}, 0o644), ({"permissions": 0o600}, 0o600)])
def test_permissions_hold_from_the_first_byte(path, options, expected):
    path.chmod(0o666)
    with write_atomically(path, **options) as file:
        assert stat.S_IMODE(os.fstat(file.fileno()).st_mode) == expected
    assert stat.S_IMODE(path.stat().st_mode) == expected


@pytest.mark.usefixtures("usual_umask")
def test_a_draft_left_by_a_crash_passes_on_neither_contents_nor_permissions(path):
    with write_atomically(path):
        (draft,) = set(path.parent.iterdir()) - {path}
    draft.write_text("a longer text that a crash cut short")
    draft.chmod(0o666)

    with write_atomically(path, permissions=0o600) as file:
        file.write("new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode)) == ("new", 0o600)
    assert list(path.parent.iterdir()) == [path]
