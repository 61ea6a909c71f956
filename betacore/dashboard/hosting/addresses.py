"""Where the instance is served: on whose computer, and under which path."""

import streamlit as st
from streamlit import config

from betacore.dashboard.hosting.settings import is_loopback, settings
from betacore.errors import InputError


def is_local() -> bool:
    """Whether this is one person's own copy, rather than a server for others."""
    return is_loopback(st.get_option("server.address")) and not settings().origin and not settings().sign_in_waived


def base_path() -> str:
    """Such as /betacore, or empty at the root."""
    return f"/{(st.get_option('server.baseUrlPath') or '').strip('/')}".rstrip("/")


def cookie_path() -> str:
    """A cookie is only removed under the path that it was set with."""
    return base_path() or "/"


def adopt_public_path() -> None:
    """Serve under the path of the public address. Without one, Streamlit's own option stands."""
    if path := settings().public_path:
        if base_path() not in ("", path):
            raise InputError("BETACORE_PUBLIC_URL and server.baseUrlPath give different paths. Remove the second.")
        config.set_option("server.baseUrlPath", path.strip("/"))


def public(route: str) -> str:
    """The address that users reach a route by."""
    return f"{settings().origin or ''}{base_path()}{route}"
