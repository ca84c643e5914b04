"""The `nearjoin` command, which is the same code as the library."""

import signal
import sys

from nearjoin import _native

LAUNCHER = [sys.executable, __file__]
"""How `--processes` starts the command again."""


def main() -> int:
    # Python would only note an interrupt, for a moment that never comes while the command runs.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(sys.argv[1:], LAUNCHER)


if __name__ == "__main__":
    sys.exit(main())
