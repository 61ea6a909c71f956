"""Programs that only some tests need."""

import os
import shutil

import pytest

from betacore.report.reader import Reader
from betacore.report.sentences.methods import methods_paragraphs
from betacore.report.sentences.references import Bibliography


def program(*names):
    """The first that is installed. Without any, the test is skipped, except in CI."""
    paths = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
    if not (found := next(filter(None, (shutil.which(name, path=paths) for name in names if name)), None)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"Install {next(filter(None, names))}.")
    return found


def methods_paragraph(fits):
    return " ".join(methods_paragraphs(fits, Bibliography().cite, Reader.of(fits[0].sample)).values())
