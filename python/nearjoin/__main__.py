"""The `nearjoin` command, which is the same code as the library."""

import os
import signal
import sys

from nearjoin import _native


def launcher() -> list[str]:
    """How `--processes` starts the command again, with the packages that this process sees."""
    # The package's own place comes last, in case the path or the directory has changed since.
    places = [*map(os.fspath, sys.path), os.path.dirname(os.path.dirname(__file__))]
    start = "from nearjoin.__main__ import main; sys.exit(main())"
    return [sys.executable, "-c", f"import sys; sys.path[:] = {places!a}; {start}"]


def main() -> int:
    # Python would only note an interrupt, for a moment that never comes while the command runs.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(sys.argv[1:], launcher())


if __name__ == "__main__":
    sys.exit(main())
