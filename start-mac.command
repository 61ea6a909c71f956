#!/bin/sh
# Double-click to start Betacore on macOS. The system's own python3 is too old, so look for a newer one.
cd "$(dirname "$0")" || exit 1
PATH="$PATH:/opt/homebrew/bin:/usr/local/bin"
for python in python3.15 python3.14 python3.13 python3.12 python3.11 python3; do
  if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    exec "$python" scripts/start.py "$@"
  fi
done
echo "Betacore needs Python 3.11 or newer. Install it from python.org, then double-click this file again."
exit 1
