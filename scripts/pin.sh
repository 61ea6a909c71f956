#!/bin/sh
# Rewrites the pinned requirements from pyproject.toml, then checks that every pin has a wheel wherever the README
# promises that Betacore starts. Needs uv. Add --upgrade to move to newer releases, or give --check to only check.
set -eu
cd "$(dirname "$0")/.."
PYTHONS="3.11 3.12 3.13 3.14 3.15"
PLATFORMS="x86_64-pc-windows-msvc x86_64-apple-darwin aarch64-apple-darwin x86_64-manylinux_2_28"

if [ "${1:-}" != --check ]; then
  pin() { uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --no-header --no-annotate "$@"; }
  pin --output-file requirements.txt "$@"
  pin --output-file requirements-dev.txt --all-extras --constraint requirements.txt "$@"
fi

for python in $PYTHONS; do
  for platform in $PLATFORMS; do
    if ! uv pip compile requirements.txt --quiet --only-binary :all: --python-version "$python" \
      --python-platform "$platform" >/dev/null; then
      echo "The pins do not resolve to wheels for Python $python on $platform." >&2
      exit 1
    fi
  done
done
echo "Every pin has a wheel for Python $PYTHONS, on each platform."
