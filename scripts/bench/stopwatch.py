"""stopwatch.py RESULT LIMIT COMMAND...: write the command's status, seconds and peak KiB to RESULT.

Linux starts a child's `ru_maxrss` at its parent's size, so a benchmark that holds a corpus cannot
measure its own children. This process stands between them, and imports next to nothing.
The command is killed after LIMIT seconds, unless that is 0.
"""

import os
import signal
import sys
import time


def main() -> None:
    result, limit, *command = sys.argv[1:]
    start = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, float(limit))
    _, status, usage = os.wait4(child, 0)
    seconds = time.perf_counter() - start
    signal.setitimer(signal.ITIMER_REAL, 0)
    with open(result, "w") as out:  # noqa: PTH123
        print(os.waitstatus_to_exitcode(status), seconds, usage.ru_maxrss, file=out)


if __name__ == "__main__":
    main()
