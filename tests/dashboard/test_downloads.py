from streamlit.runtime import media_file_manager
from streamlit.runtime.memory_media_file_storage import MemoryMediaFileStorage

from betacore.dashboard.hosting import downloads


def test_a_built_file_outlasts_the_page_runs_of_others_and_then_goes(monkeypatch):
    monkeypatch.setattr(media_file_manager, "MediaFileMetadata", media_file_manager.MediaFileMetadata)
    downloads.keep_until_fetched()
    storage = MemoryMediaFileStorage("/media")
    files = media_file_manager.MediaFileManager(storage)
    address = files.execute_deferred(files.add_deferred(lambda: b"table", "text/csv", "1", "table.csv"))

    def is_there_after_some_runs():
        for _ in range(5):
            files.remove_orphaned_files()
        return files.read_file(address.removeprefix("/media/").removesuffix(".csv")) is not None

    assert is_there_after_some_runs()
    monkeypatch.setattr(downloads, "SECONDS_TO_FETCH", -1)
    assert not is_there_after_some_runs()
