"""The instance's settings, from BETACORE_* environment variables. docs/deployment.md lists them."""

import contextlib
import ipaddress
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

import psutil
from joblib import cpu_count

from betacore.errors import InputError
from betacore.text import listing, quoted

_SIGN_IN = ("OIDC_METADATA_URL", "OIDC_CLIENT_ID", "OIDC_CLIENT_SECRET", "COOKIE_SECRET", "ALLOW")
SHORTEST_SECRET = 32
# An apostrophe may stand within a name, as in o'neill, but not before it.
_ENTRY = re.compile(r"(?!['‘’`])[^@\s;:<>\"“”*]*@[\w-]+(\.[\w-]+)*")
_ENTRA = re.compile(r"login\.(microsoftonline\.\w+|windows\.net)|sts\.windows\.net|.*\.ciamlogin\.com")
# What the server and each worker take before any data, with some room.
SERVER_BYTES, WORKER_BYTES = 400 * 2**20, 250 * 2**20


@dataclass(frozen=True)
class Provider:
    metadata_url: str
    client_id: str
    client_secret: str = field(repr=False)
    address_claim: str

    @property
    def warnings(self) -> list[str]:
        address, found = urlsplit(self.metadata_url), []
        if address.scheme == "http" and not is_loopback(address.hostname):
            found.append(
                "The sign-in provider is reached over plain http, so anyone on the way can sign in as anyone. Use "
                "https in BETACORE_OIDC_METADATA_URL."
            )
        if _ENTRA.fullmatch(address.hostname or "") and self.address_claim == "email":
            found.append(
                "Entra ID does not verify the email claim, so it must not decide who may sign in. Add the optional "
                "claim upn there, and set BETACORE_OIDC_ADDRESS_CLAIM=upn."
            )
        return found


@dataclass(frozen=True)
class Settings:
    origin: str | None  # of the public address
    public_path: str
    provider: Provider | None  # when sign-in is on
    cookie_secret: str = field(repr=False)
    allowed: frozenset[str]  # addresses, and domains written as @domain
    sign_in_waived: bool
    idle_minutes: float
    memory_bytes: int
    workers: int
    log_file: Path | None
    notice_file: Path | None

    @classmethod
    def of(cls, environment: Mapping[str, str]) -> "Settings":
        given = {
            name.removeprefix("BETACORE_"): value.strip()
            for name, value in environment.items()
            if name.startswith("BETACORE_") and value.strip()
        }
        if given.get("SIGN_IN", "on") not in ("on", "off"):
            raise InputError('BETACORE_SIGN_IN must be "on" or "off".')
        budget = int(_positive(given, "MEMORY_MB", 0.7 * _available_bytes() / 2**20) * 2**20)
        affordable = max((budget - SERVER_BYTES) // WORKER_BYTES, 1)
        return cls(
            *_public_address(given.get("PUBLIC_URL")),
            _provider(given),
            given.get("COOKIE_SECRET", ""),
            _allowed(given.get("ALLOW")),
            given.get("SIGN_IN") == "off",
            _positive(given, "IDLE_MINUTES", 120),
            budget,
            max(int(_positive(given, "WORKERS", min(cpu_count(), 4, affordable))), 1),
            *(Path(given[name]) if name in given else None for name in ("LOG_FILE", "NOTICE_FILE")),
        )

    @property
    def memory_warning(self) -> str | None:
        least, wanted = (SERVER_BYTES + count * WORKER_BYTES for count in (1, self.workers))
        budget = f"A memory budget of {self.memory_bytes >> 20} MB"
        if self.memory_bytes < least:
            return (
                f"{budget} cannot work reliably: "
                f"the server and one worker need about {least >> 20} MB before any data. Raise "
                "BETACORE_MEMORY_MB, or the container's memory."
            )
        if self.memory_bytes < wanted:
            return (
                f"{budget} is too small for {self.workers} workers, so work will be refused while they are busy. Lower "
                f"BETACORE_WORKERS, or raise BETACORE_MEMORY_MB above {wanted >> 20}."
            )
        return None


def is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return False


def _allowed(text: str | None) -> frozenset[str]:
    entries = {
        entry: entry if "@" in entry else f"@{entry}" for entry in (text or "").lower().replace(",", " ").split()
    }
    wrong = [entry for entry, full in entries.items() if not _ENTRY.fullmatch(full)]
    if text and (wrong or not entries):
        raise InputError(
            f"In BETACORE_ALLOW, {quoted(wrong or [text])} can never match. List whole addresses and domains, with "
            "commas between them and no wildcards or quotes, such as: clinic.example.org, visitor@example.net"
        )
    return frozenset(entries.values())


def _public_address(url: str | None) -> tuple[str | None, str]:
    """Its origin, as a browser writes it, and its path."""
    if url is None:
        return None, ""
    if not (found := re.fullmatch(r"(https?://[^/?#@\s]+)((?:/[\w~-][\w.~-]*)*)/*", url, re.ASCII | re.IGNORECASE)):
        raise InputError(
            "BETACORE_PUBLIC_URL must be like https://betacore.example.org or https://example.org/betacore."
        )
    return found[1].lower().removesuffix(":443" if url.lower().startswith("https") else ":80"), found[2]


def _provider(given: dict[str, str]) -> Provider | None:
    if not any(name in given for name in _SIGN_IN):
        return None
    if given.get("SIGN_IN") == "off":
        raise InputError("BETACORE_SIGN_IN is off, yet sign-in settings are given. Remove one or the other.")
    if absent := [f"BETACORE_{name}" for name in (*_SIGN_IN, "PUBLIC_URL") if name not in given]:
        raise InputError(f"Sign-in is only partly set up. Also set {listing(absent)}.")
    if len(given["COOKIE_SECRET"]) < SHORTEST_SECRET:
        raise InputError(f"BETACORE_COOKIE_SECRET needs {SHORTEST_SECRET} random characters or more.")
    if not re.fullmatch(
        r"https?://([\w.-]+|\[[\da-f:]+\])(:\d+)?([/?]\S*)?", given["OIDC_METADATA_URL"], re.IGNORECASE
    ):
        raise InputError("BETACORE_OIDC_METADATA_URL must be a whole address that starts with https://.")
    client = given["OIDC_CLIENT_ID"], given["OIDC_CLIENT_SECRET"]
    return Provider(given["OIDC_METADATA_URL"], *client, given.get("OIDC_ADDRESS_CLAIM", "email"))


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
