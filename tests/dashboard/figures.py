"""Each kind of figure is drawn for print once in a process. The reports' own tests draw them all."""

from betacore.report.writers.static import _render_all

_DRAWN = {}


def drawn_once(chart, kinds):
    key = chart.name, *kinds
    if key not in _DRAWN:
        _DRAWN[key] = _render_all(chart, kinds)
    return _DRAWN[key]
