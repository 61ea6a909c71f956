"""The plain pages that the gate answers with, in place of the dashboard."""

import html

from starlette.responses import HTMLResponse, RedirectResponse, Response

_STYLE = "font: 1.1rem/1.5 system-ui, sans-serif; max-width: 32rem; margin: 15vh auto; padding: 0 1rem"
_UNKEPT = {"cache-control": "no-store"}


def notice(status: int, text: str, link: tuple[str, str] | None = None) -> Response:
    """`link` is its label and its address."""
    action = f'<p><a href="{html.escape(link[1])}">{link[0]}</a></p>' if link else ""
    return HTMLResponse(
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<title>Betacore</title><body style="{_STYLE}"><h1>Betacore</h1><p>{html.escape(text)}</p>{action}',
        status,
        _UNKEPT,
    )


def redirect(address: str) -> Response:
    return RedirectResponse(address, 302, _UNKEPT)
