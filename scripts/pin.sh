#!/bin/sh
# Rewrites the pinned requirements from pyproject.toml. Needs uv; add --upgrade to move to newer releases.
set -eu
cd "$(dirname "$0")/.."
pin() { uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate "$@"; }
pin --output-file requirements.txt "$@"
pin --output-file requirements-dev.txt --all-extras --constraint requirements.txt "$@"
