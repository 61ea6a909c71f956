"""Keeps a file that was built for a download until the browser has had time to fetch it.

Streamlit would delete it at the second page run after that, whoever's page it is. On a busy server that is at once.
"""

import time

from streamlit.runtime import media_file_manager
from streamlit.runtime.media_file_storage import MediaFileKind

SECONDS_TO_FETCH = 20


class _Awaited(media_file_manager.MediaFileMetadata):
    def __init__(self, kind: MediaFileKind = MediaFileKind.MEDIA) -> None:
        super().__init__(kind)
        self._built = time.monotonic()

    def mark_for_delete(self) -> None:
        if time.monotonic() - self._built > SECONDS_TO_FETCH:
            super().mark_for_delete()


def keep_until_fetched() -> None:
    vars(media_file_manager)["MediaFileMetadata"] = _Awaited
