import pytest
from streamlit.runtime import media_file_manager
from streamlit.runtime.media_file_storage import MediaFileStorageError
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage

from betacore.dashboard.hosting import downloads


@pytest.fixture
def files(monkeypatch):
    manager = media_file_manager.MediaFileManager
    monkeypatch.setattr(media_file_manager, "MediaFileMetadata", media_file_manager.MediaFileMetadata)
    monkeypatch.setattr(manager, "_drop_deferred_id", manager._drop_deferred_id)
    downloads.keep_until_fetched()
    return manager(MemoryMediaFileStorage("/media"))


def test_a_button_of_the_last_page_run_still_works_and_then_goes(files, monkeypatch):
    shown = files.add_deferred(lambda: b"table", "text/csv", "1", "table.csv")
    files.add_deferred(lambda: b"table", "text/csv", "1", "table.csv")
    files.remove_orphaned_files()
    address = files.execute_deferred(shown)
    assert files.read_file(address.removeprefix("/media/").removesuffix(".csv")).content == b"table"
    monkeypatch.setattr(downloads, "SECONDS_TO_CLICK", -1)
    files.remove_orphaned_files()
    with pytest.raises(MediaFileStorageError):
        files.execute_deferred(shown)


def test_a_built_file_outlasts_the_page_runs_of_others_and_then_goes(files, monkeypatch):
    address = files.execute_deferred(files.add_deferred(lambda: b"table", "text/csv", "1", "table.csv"))

    def is_there_after_some_runs():
        for _ in range(5):
            files.remove_orphaned_files()
        return files.read_file(address.removeprefix("/media/").removesuffix(".csv")) is not None

    assert is_there_after_some_runs()
    monkeypatch.setattr(downloads, "SECONDS_TO_FETCH", -1)
    assert not is_there_after_some_runs()
