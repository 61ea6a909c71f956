"""A user without a browser: it speaks Streamlit's own protocol, so that the cores go to the server."""

import time
import uuid
from typing import Any

import requests
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg
from streamlit.proto.WidgetStates_pb2 import WidgetState
from websockets.sync.client import connect

PATIENCE = 600


class Client:
    def __init__(self, url: str) -> None:
        self._url, self._http = url, requests.Session()
        self._http.trust_env = False
        for path in ("/", "/_stcore/health"):
            self._http.get(url + path).raise_for_status()
        self._xsrf = str(self._http.cookies["_streamlit_xsrf"])
        cookies = {"cookie": "; ".join(f"{name}={value}" for name, value in self._http.cookies.items())}
        options: dict[str, Any] = {"origin": url, "subprotocols": ["streamlit", self._xsrf], "proxy": None}
        self._socket = connect(
            f"ws{url[4:]}/_stcore/stream", additional_headers=cookies, max_size=None, open_timeout=60, **options
        )
        self._session, self._page = "", ""
        self._elements: list[Any] = []
        self.switches: list[float] = []
        self._run()

    def close(self) -> None:
        self._socket.close()

    def _until(self, request: BackMsg, kind: str) -> ForwardMsg:
        self._socket.send(request.SerializeToString())
        while True:
            message = ForwardMsg.FromString(self._socket.recv(PATIENCE, decode=False))
            if message.HasField("new_session"):
                self._session, self._elements = message.new_session.initialize.session_id, []
            elif message.delta.HasField("new_element"):
                self._elements.append(message.delta.new_element)
            if message.WhichOneof("type") == kind and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
                return message

    def _run(self, *widgets: WidgetState) -> None:
        request = BackMsg()
        request.rerun_script.page_name = self._page
        request.rerun_script.widget_states.widgets.extend(widgets)
        self._until(request, "script_finished")
        errors = [
            each for each in self._elements if each.HasField("exception") or each.alert.format == each.alert.ERROR
        ]
        if errors:
            raise RuntimeError(str(errors[0]))

    def _find(self, kind: str, text: str) -> Any:
        widgets = (getattr(each, kind) for each in self._elements if each.HasField(kind))
        return next(each for each in widgets if text in each.label + each.id)

    def go(self, page: str) -> None:
        """Timed until the page is there, with a progress bar in place of any long work."""
        self._page, start = page, time.perf_counter()
        self._run()
        self.switches.append(time.perf_counter() - start)

    @property
    def waiting(self) -> bool:
        return any(each.HasField("progress") for each in self._elements)

    def wait(self) -> None:
        deadline = time.monotonic() + PATIENCE
        while self.waiting:
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(2)
            self._run()

    def click(self, label: str) -> None:
        self._run(WidgetState(id=self._find("button", label).id, trigger_value=True))

    def switch_on(self, label: str) -> None:
        self._run(WidgetState(id=self._find("checkbox", label).id, bool_value=True))

    def choose(self, label: str, option: str) -> None:
        self._run(WidgetState(id=self._find("selectbox", label).id, string_value=option))

    def section(self, title: str) -> None:
        state = WidgetState(id=self._find("button_group", "Section").id)
        state.string_array_value.data.append(title)
        self._run(state)

    def upload(self, label: str, name: str, content: bytes) -> None:
        request = BackMsg()
        request.file_urls_request.request_id, request.file_urls_request.session_id = uuid.uuid4().hex, self._session
        request.file_urls_request.file_names.append(name)
        urls = self._until(request, "file_urls_response").file_urls_response.file_urls[0]
        headers = {"X-Xsrftoken": self._xsrf}
        self._http.put(self._url + urls.upload_url, files={"file": (name, content)}, headers=headers).raise_for_status()
        state = WidgetState(id=self._find("file_uploader", label).id)
        state.file_uploader_state_value.uploaded_file_info.add(
            name=name, size=len(content), file_id=urls.file_id, file_urls=urls
        )
        self._run(state)

    def download(self, name: str) -> bytes:
        request = BackMsg()
        operation = request.backend_operation_request
        operation.request_id, operation.session_id = uuid.uuid4().hex, self._session
        operation.deferred_file.file_id = self._find("download_button", name).deferred_file_id
        reply = self._until(request, "backend_operation_response").backend_operation_response
        response = self._http.get(self._url + reply.deferred_file.url)
        response.raise_for_status()
        return response.content
