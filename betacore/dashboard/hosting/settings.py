"""The instance's settings, from BETACORE_* environment variables. docs/deployment.md lists them."""

import contextlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import psutil
from joblib import cpu_count

from betacore.errors import InputError, listing

_SIGN_IN = ("OIDC_METADATA_URL", "OIDC_CLIENT_ID", "OIDC_CLIENT_SECRET", "COOKIE_SECRET", "ALLOW")
SHORTEST_SECRET = 32


@dataclass(frozen=True)
class Settings:
    public_url: str | None
    auth: dict[str, str] | None  # Streamlit's [auth] section, when sign-in is on
    allowed: frozenset[str]  # addresses, and domains written as @domain
    sign_in_waived: bool
    idle_minutes: float
    memory_bytes: int
    workers: int

    @classmethod
    def of(cls, environment: Mapping[str, str]) -> "Settings":
        given = {
            name.removeprefix("BETACORE_"): value.strip()
            for name, value in environment.items()
            if name.startswith("BETACORE_") and value.strip()
        }
        url = given.get("PUBLIC_URL", "").rstrip("/") or None
        if url and (urlsplit(url).scheme not in ("http", "https") or not urlsplit(url).netloc or urlsplit(url).path):
            raise InputError("BETACORE_PUBLIC_URL must be like https://betacore.example.org, with no path.")
        if given.get("SIGN_IN", "on") not in ("on", "off"):
            raise InputError('BETACORE_SIGN_IN must be "on" or "off".')
        entries = given.get("ALLOW", "").lower().replace(",", " ").split()
        return cls(
            url,
            _auth(given, url),
            frozenset(entry if "@" in entry else f"@{entry}" for entry in entries),
            given.get("SIGN_IN") == "off",
            _positive(given, "IDLE_MINUTES", 120),
            int(_positive(given, "MEMORY_MB", 0.7 * _available_bytes() / 2**20) * 2**20),
            max(int(_positive(given, "WORKERS", min(cpu_count(), 4))), 1),
        )

    def admits(self, claims: Mapping[str, Any]) -> bool:
        """An address counts unless its provider says that it is unverified."""
        email = str(claims.get("email") or "").lower()
        verified = str(claims.get("email_verified", True)).lower() == "true"
        return verified and email.count("@") == 1 and bool({email, email[email.index("@") :]} & self.allowed)


def _auth(given: dict[str, str], url: str | None) -> dict[str, str] | None:
    if not any(name in given for name in _SIGN_IN):
        return None
    if given.get("SIGN_IN") == "off":
        raise InputError("BETACORE_SIGN_IN is off, yet sign-in settings are given. Remove one or the other.")
    if absent := [f"BETACORE_{name}" for name in (*_SIGN_IN, "PUBLIC_URL") if name not in given]:
        raise InputError(f"Sign-in is only partly set up. Also set {listing(absent)}.")
    if len(given["COOKIE_SECRET"]) < SHORTEST_SECRET:
        raise InputError(f"BETACORE_COOKIE_SECRET needs {SHORTEST_SECRET} random characters or more.")
    return {
        "redirect_uri": f"{url}/oauth2callback",
        "cookie_secret": given["COOKIE_SECRET"],
        "client_id": given["OIDC_CLIENT_ID"],
        "client_secret": given["OIDC_CLIENT_SECRET"],
        "server_metadata_url": given["OIDC_METADATA_URL"],
    }


def _positive(given: dict[str, str], name: str, default: float) -> float:
    with contextlib.suppress(ValueError):
        if 0 < (value := float(given.get(name, default))) < float("inf"):
            return value
    raise InputError(f"BETACORE_{name} must be a positive number.")


def _available_bytes() -> int:
    """The machine's memory, or a container's limit."""
    sizes = [psutil.virtual_memory().total]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


@cache
def settings() -> Settings:
    return Settings.of(os.environ)
