"""A run is a guest in the interpreter's process."""

import importlib.util
import re
import shlex
import shutil
import signal
import subprocess
import sys
import textwrap

import duckdb
import nearjoin
import pytest
from conftest import COMMAND, ROOT

LONG_RUN = """
import numpy as np, nearjoin
vectors = np.random.default_rng(0).random((300_000, 32))
def long_run(**more): nearjoin.join(vectors, metric="l1", radius=0.1, bands=1, rows=0, **more)
"""


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done


def test_other_threads_run_and_an_interrupt_leaves_the_interpreter_working():
    done = python(
        LONG_RUN
        + textwrap.dedent("""
            import ctypes, os, signal, threading
            signal.signal(signal.SIGINT, signal.default_int_handler)
            handler = ctypes.pythonapi.PyOS_getsig
            handler.restype = ctypes.c_void_p
            handlers = lambda: [handler(int(number)) for number in sorted(signal.Signals)]
            nearjoin.join(["a"])
            threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
            before = handlers()
            try:
                long_run(progress=True)
            except KeyboardInterrupt:
                print(len(nearjoin.join(["a", "a"]).pairs), handlers() == before)
        """)
    )
    assert done.stdout == "1 True\n" and "nearjoin: " in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_bounds_what_a_run_adds():
    done = python(
        textwrap.dedent("""
            import numpy as np, nearjoin
            kib = lambda key: int(next(l for l in open("/proc/self/status") if key in l).split()[1])
            vectors = np.random.default_rng(0).random((400_000, 128), np.float32)
            vectors[1::2] = vectors[::2] + 1e-3
            nearjoin.join(["a"]).pairs
            before = kib("VmRSS")
            plan = dict(bands=4, rows=8, width=2)
            clean = nearjoin.dedup(vectors, metric="l2", radius=0.1, memory="128M", **plan)
            print((kib("VmHWM") - before) >> 10, clean.summary["spilled_bytes"] >> 20)
        """)
    )
    added, spilled = map(int, done.stdout.split())
    assert added < 128 < spilled


def test_the_command_loads_no_pyarrow_and_ends_at_an_interrupt():
    python("import sys, nearjoin.__main__; assert 'pyarrow' not in sys.modules")

    def heed():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen([COMMAND, "join", "-"], stdin=subprocess.PIPE, preexec_fn=heed) as child:
        # More than a pipe holds, so the command is reading by the time this returns.
        child.stdin.write(b"a line\n" * 100_000)
        child.stdin.flush()
        child.send_signal(signal.SIGINT)
        assert child.wait(60) == -signal.SIGINT


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/recipes.md"])
def test_the_examples_in_the_documents_run(page):
    shutil.copytree(ROOT / "samples", "samples")
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    # The recipe that downloads a model runs only where its library is installed.
    if importlib.util.find_spec("sentence_transformers") is None:
        blocks = [block for block in blocks if "sentence_transformers" not in block]
    assert blocks
    python("\n".join(blocks))


def test_the_commands_in_the_readme_print_what_it_shows():
    shutil.copytree(ROOT / "samples", "samples")
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    examples = "".join(blocks).split("$ nearjoin ")[1:]
    assert examples
    for line, *shown in map(str.splitlines, examples):
        done = subprocess.run([COMMAND, *shlex.split(line)], capture_output=True, text=True)
        assert done.returncode == 0 and set(shown) <= set(done.stdout.splitlines()), done.stderr


def test_child_processes_find_the_package_where_the_caller_did():
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "bare"], check=True)
    code = f"""
import sys
sys.path += {sys.path!r}
import nearjoin
print(len(nearjoin.join({str(ROOT / "samples/news.jsonl")!r}, threshold=1, processes=2).pairs))
"""
    done = subprocess.run(["bare/bin/python", "-I", "-c", code], capture_output=True, text=True)
    assert done.stdout == "1\n", done.stderr


@pytest.mark.parametrize("format", ["jsonl", "csv", "parquet"])
def test_the_sql_in_the_documents_runs_in_duckdb(format):
    (query,) = re.findall(r"```sql\n(.*?)```", (ROOT / "docs/results.md").read_text(), re.DOTALL)
    nearjoin.join(["a", "b", "b", "a", "b"], out="result", format=format, workers=4)
    found = duckdb.sql(query.replace(".jsonl'", f".{format}'")).fetchall()
    assert [(str(cluster), size) for cluster, size in found] == [("1", 3), ("0", 2)]
