"""Counts the instructions that an aarch64 program runs, under qemu.

    python3 scripts/count_instructions.py PROGRAM ARGUMENT...

qemu logs each block of instructions as it translates it, and again each time that it runs it.
"""

import os
import subprocess
import sys


def count(command: list[str]) -> int:
    reader, writer = os.pipe()
    libraries = os.environ.get("QEMU_LD_PREFIX", "/usr/aarch64-linux-gnu")
    qemu = ["qemu-aarch64", "-L", libraries, "-d", "in_asm,exec,nochain", "-D", f"/dev/fd/{writer}"]
    lengths: dict[int, int] = {}
    total, start = 0, None
    with subprocess.Popen([*qemu, *command], pass_fds=[writer], stdout=subprocess.DEVNULL) as child:
        os.close(writer)
        with os.fdopen(reader, "rb") as log:
            for line in log:
                if line.startswith(b"Trace"):
                    total += lengths[int(line.split(b"/", 2)[1], 16)]
                elif line.startswith(b"IN:"):
                    start = None
                elif line.startswith(b"0x"):
                    address = int(line.split(b":", 1)[0], 16)
                    start = address if start is None else start
                    lengths[start] = (address - start) // 4 + 1
    if child.returncode != 0:
        sys.exit(child.returncode)
    return total


if __name__ == "__main__":
    print(count(sys.argv[1:]) if sys.argv[1:] else __doc__)
