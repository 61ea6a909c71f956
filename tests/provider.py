"""A small OpenID Connect provider on loopback, which can be made to behave as real ones do, or to misbehave."""

import base64
import contextlib
import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote_plus, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import RSAKey

KEY = RSAKey.generate_key(2048, {"kid": "one"})
CLIENT = "betacore"


@dataclass
class Provider:
    url: str
    claims: dict = field(default_factory=lambda: {"email": "doctor@clinic.test"})  # of whoever signs in next
    userinfo: dict = field(default_factory=dict)
    metadata: dict = field(default_factory=dict)
    replies: dict = field(default_factory=dict)  # by path: (status, content) in place of the usual answer
    key: RSAKey = field(default_factory=lambda: KEY)
    signs: bool = True
    token_seconds: int = 3600
    asked: list = field(default_factory=list)

    def environment(self, public_url, **more):
        settings = {
            "PUBLIC_URL": public_url,
            "OIDC_METADATA_URL": f"{self.url}/metadata",
            "OIDC_CLIENT_ID": CLIENT,
            "OIDC_CLIENT_SECRET": "for-tests",
            "COOKIE_SECRET": "for-tests-" * 4,
            "ALLOW": "clinic.test",
        }
        return {f"BETACORE_{name}": value for name, value in (settings | more).items()}

    def answer(self, path, query):
        """A status, and the JSON or the address to go on to."""
        self.asked.append((path, query))
        if path in self.replies:
            return self.replies[path]
        if path == "/authorize":
            return 302, f"{query['redirect_uri']}?{urlencode({'code': query['nonce'], 'state': query['state']})}"
        if path == "/end_session":
            return 302, query["post_logout_redirect_uri"]
        if path == "/token":
            now = int(time.time())
            claims = {"iss": self.url, "sub": "1", "aud": CLIENT, "iat": now, "exp": now + 600, "nonce": query["code"]}
            token = jwt.encode({"alg": "RS256", "kid": "one"}, claims | self.claims, self.key)
            if not self.signs:
                header = base64.urlsafe_b64encode(b'{"alg":"none","kid":"one"}').decode().rstrip("=")
                token = f"{header}.{token.split('.')[1]}."
            return 200, {
                "id_token": token,
                "access_token": token,
                "token_type": "Bearer",
                "expires_in": self.token_seconds,
            }
        endpoints = {f"{name}_endpoint": f"{self.url}/{name}" for name in ("token", "userinfo", "end_session")}
        metadata = {
            "issuer": self.url,
            "authorization_endpoint": f"{self.url}/authorize",
            "jwks_uri": f"{self.url}/keys",
        }
        return 200, {
            "/metadata": metadata | endpoints | self.metadata,
            "/keys": {"keys": [KEY.as_dict(private=False)]},
            "/userinfo": {"sub": "1"} | self.userinfo,
        }.get(path, {})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address, form = urlsplit(self.path), self.rfile.read(int(self.headers.get("content-length", 0))).decode()
        query, (scheme, _, proof) = (
            dict(parse_qsl(address.query or form)),
            self.headers.get("authorization", "").partition(" "),
        )
        if scheme == "Basic":
            query["basic"] = [unquote_plus(part) for part in base64.b64decode(proof).decode().split(":")]
        status, content = self.server.provider.answer(address.path, query)
        self.send_response(status)
        signed = isinstance(content, bytes)
        kind = "application/jwt" if signed else "application/json"
        self.send_header(*(("location", content) if status == 302 else ("content-type", kind)))
        self.end_headers()
        self.wfile.write(content if signed else json.dumps(content).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def providing():
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.provider = Provider(f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server.provider
        finally:
            server.shutdown()
