"""Keeps a download alive for a browser that lags behind the server.

Streamlit forgets a button's way to build its file as soon as the page runs again, though a slow browser still shows
that button. It deletes a built file at the second page run after, whoever's page it is: on a busy server, at once.
"""

import time
from typing import Any

from streamlit.runtime import media_file_manager
from streamlit.runtime.media_file_storage import MediaFileKind

SECONDS_TO_FETCH = 20
SECONDS_TO_CLICK = 60
_forget_button = media_file_manager.MediaFileManager._drop_deferred_id


class _Awaited(media_file_manager.MediaFileMetadata):
    def __init__(self, kind: MediaFileKind = MediaFileKind.MEDIA) -> None:
        super().__init__(kind)
        self._built = time.monotonic()

    def mark_for_delete(self) -> None:
        if time.monotonic() - self._built > SECONDS_TO_FETCH:
            super().mark_for_delete()


def _forget_button_later(files: Any, file_id: str) -> None:
    button, now = files._deferred_callables.get(file_id, {}), time.monotonic()
    if now - button.setdefault("replaced", now) > SECONDS_TO_CLICK:
        _forget_button(files, file_id)


def keep_until_fetched() -> None:
    vars(media_file_manager)["MediaFileMetadata"] = _Awaited
    setattr(media_file_manager.MediaFileManager, "_drop_deferred_id", _forget_button_later)  # noqa: B010
