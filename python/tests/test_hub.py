"""`hf://` inputs and URLs that redirect, against a stand-in that the Hub's own client accepts."""

import gzip
import itertools
import json
import os
import subprocess
import sys
import textwrap
from base64 import b64encode
from pathlib import Path

import pytest
from conftest import COMMAND, TEXTS, corpus
from hub import COMMIT, TOKEN, Hub, part, serve


def jsonl(texts, first=0, padding=0):
    records = enumerate(texts, first)
    lines = (json.dumps({"id": id, "text": text, "pad": " " * padding}) for id, text in records)
    return "".join(f"{line}\n" for line in lines).encode()


DOCS = corpus(300)
FILES = {
    ".gitattributes": b"*.gz lfs",
    "README.md": b"A card.",
    "data/en/a #1.jsonl": jsonl(DOCS[:150], padding=20_000),
    "data/en/b.jsonl.gz": gzip.compress(jsonl(DOCS[150:200], 150)),
    "data/fr/c.jsonl": jsonl(DOCS[200:298], 200),
    "data/test.jsonl": jsonl(DOCS[298:], 298),
}
EIGHT = {f"{n}.jsonl": jsonl(DOCS[30 * n :][:30], 30 * n, padding=100_000) for n in range(8)}


def run(endpoint, *arguments, program=COMMAND, **variables):
    """It sees none of the user's settings."""
    own = {"HF_ENDPOINT": endpoint, "HOME": str(Path("home").absolute()), "NO_PROXY": "127.0.0.1"}
    env = {"PATH": os.environ["PATH"], **own, **variables}
    done = subprocess.run([program, *arguments], env=env, capture_output=True, text=True)
    assert "dummy-" not in done.stdout + done.stderr
    return done


def write(directory, files):
    for path, data in files.items():
        Path(directory, path).parent.mkdir(parents=True, exist_ok=True)
        Path(directory, path).write_bytes(data)


def read(directory):
    files = (path for path in Path(directory).rglob("*") if path.is_file())
    return {str(path.relative_to(directory)): path.read_bytes() for path in files}


def assert_dedups_as_a_copy_does(hub, root, line, **variables):
    write("copy", hub.files)
    for place, out in [("copy", "local"), (root, "out")]:
        arguments = line.replace("ROOT", place).split()
        done = run(hub.url, "dedup", *arguments, "--out", out, **variables)
        assert done.returncode == 0, done.stderr
    assert len(read("out/kept")) >= 3 and read("out/kept") == read("local/kept")
    removed = [b"".join(read(f"{out}/removed").values()).splitlines() for out in ("out", "local")]
    assert removed[0] and sorted(removed[0]) == sorted(removed[1])
    assert not any(b"dummy-" in data for data in read("out").values())
    assert not any("dummy-" in request for request in hub.storage_requests)


def test_the_hubs_own_client_accepts_the_stand_in():
    hub = Hub(FILES)
    code = f"""
        import huggingface_hub as hf, pytest
        from huggingface_hub import errors
        private = dict(repo_id="o/private", repo_type="dataset", revision="refs/convert/parquet")
        assert hf.repo_info(**private).sha == {COMMIT!r}
        assert hf.list_repo_files("o/model") == {sorted(FILES)!r}
        hf.snapshot_download(**private, local_dir="got")
        for error, name, more in [
            (errors.GatedRepoError, "o/gated", dict(token=False)),
            (errors.RepositoryNotFoundError, "o/private", dict(token=False)),
            (errors.RevisionNotFoundError, "o/open", dict(revision="v9")),
            (errors.EntryNotFoundError, "o/open", dict(subfolder="absent")),
        ]:
            with pytest.raises(error):
                hf.hf_hub_download(name, "README.md", repo_type="dataset", **more)
    """
    quiet = {"HF_HUB_DISABLE_TELEMETRY": "1", "HF_HUB_DISABLE_XET": "1", "HF_TOKEN": TOKEN}
    done = run(hub.url, "-c", textwrap.dedent(code), program=sys.executable, **quiet)
    assert done.returncode == 0, done.stderr
    assert {path: data for path, data in read("got").items() if ".cache" not in path} == FILES


@pytest.mark.parametrize("redirects", [True, False])
@pytest.mark.parametrize(
    ("root", "line"),
    [
        ("hf://datasets/o/open", "ROOT"),
        ("hf://datasets/o/private@refs/convert/parquet", "ROOT/data/ --processes 2 -w 1"),
        ("hf://o/model", "ROOT/data/*/*.jsonl ROOT/data/en/b.jsonl.gz --against ROOT/**/test.*"),
    ],
)
def test_files_directories_and_globs_are_read_from_one_commit(root, line, redirects):
    hub = Hub(FILES, redirects=redirects)
    hub.commits = itertools.chain([COMMIT], itertools.repeat("f00"))
    assert_dedups_as_a_copy_does(hub, root, line, HF_TOKEN=TOKEN)
    assert not any("*" in request for request in hub.requests)


def test_each_file_is_resolved_once():
    hub = Hub(EIGHT, page=1000)
    assert_dedups_as_a_copy_does(hub, "hf://datasets/o/open", "ROOT -w 2 --memory 128M")
    assert len(hub.requests) == 2 + 8 and len(hub.storage_requests) > 5 * 8


def test_a_plain_url_is_resolved_three_times_at_most():
    hub, line = Hub(EIGHT), " ".join(f"ROOT/{path}" for path in EIGHT)
    root = f"{hub.url}/datasets/o/open/resolve/main"
    assert_dedups_as_a_copy_does(hub, root, f"{line} -w 2 --memory 128M")
    assert len(hub.requests) <= 3 * 8 and len(hub.storage_requests) > 5 * 8


@pytest.mark.parametrize("uses", [1, 4])
def test_a_signed_url_that_expires_is_renewed_without_a_failed_attempt(uses):
    hub, line = Hub(EIGHT, uses=uses), "ROOT -w 2 --memory 128M"
    assert_dedups_as_a_copy_does(hub, "hf://datasets/o/open", line, AWS_MAX_ATTEMPTS="1")
    assert len(hub.signed) > 8


def test_a_rate_limit_is_waited_out():
    hub = Hub(FILES)
    hub.closed_for = 2
    assert_dedups_as_a_copy_does(hub, "hf://datasets/o/open", "ROOT", AWS_MAX_ATTEMPTS="2")


def test_a_password_follows_a_redirect_only_within_its_origin():
    seen = []
    elsewhere = serve(lambda _, __, asked: seen.append(asked) or part(jsonl(TEXTS), asked, {}))

    def answer(path, _, asked):
        if asked["Authorization"] != f"Basic {b64encode(b'me:dummy-password').decode()}":
            return 401, {}, b""
        return 302, {"Location": {"/a.jsonl": f"{web}/b", "/b": elsewhere}.get(path, path)}, b""

    web = serve(answer)
    url = web.replace("//", "//me:dummy-password@")
    assert "1 pair" in run(web, "join", f"{url}/a.jsonl?dummy-signature").stderr
    assert seen and not any(asked["Authorization"] or asked["Referer"] for asked in seen)
    assert "without end" in run(web, "join", f"{url}/loop.jsonl").stderr


@pytest.mark.parametrize(
    ("file", "variables", "is_sent"),
    [
        ("home/.cache/huggingface/token", {"HF_TOKEN": ""}, True),
        ("home/.cache/huggingface/token", {"HF_TOKEN": "dummy-wrong"}, False),
        ("home/.cache/huggingface/token", {"HF_HUB_DISABLE_IMPLICIT_TOKEN": "1"}, False),
        ("home/hf/token", {"HF_HOME": "~/hf"}, True),
        ("cache/huggingface/token", {"XDG_CACHE_HOME": "cache"}, True),
        ("mine", {"HF_TOKEN_PATH": "mine"}, True),
    ],
)
def test_the_token_comes_from_where_the_hubs_client_keeps_it(file, variables, is_sent):
    write(".", {file: f"{TOKEN}\n".encode()})
    hub, url = Hub({"a.jsonl": jsonl(TEXTS)}), "hf://datasets/o/private/a.jsonl"
    done = run(hub.url, "join", url, "--id", "", **variables)
    assert (done.returncode, f"{url}:3" in done.stdout) == (int(not is_sent), is_sent)
    assert ("1 pair" if is_sent else "HF_TOKEN") in done.stderr


@pytest.mark.parametrize(
    ("line", "status", "remedy"),
    [
        ("hf://datasets/o/gated/a.jsonl", 1, "accept its terms"),
        ("hf://o/open/a.jsonl", 1, "hf://datasets/"),
        ("hf://datasets/o/open@v9/a.jsonl", 1, "no such revision"),
        ("hf://datasets/o/open/b/c.jsonl", 1, "no file"),
        ("hf://datasets/o/open/a.jsonl", 1, "a signed URL may have expired"),
        ("hf://datasets/open", 2, "OWNER/NAME"),
        ("hf://datasets/o/open --out hf://datasets/o/open/clean", 2, "--out"),
    ],
)
def test_each_mistake_has_its_remedy(line, status, remedy):
    done = run(Hub({"a.jsonl": jsonl(TEXTS)}, uses=0).url, "join", *line.split())
    assert done.returncode == status and remedy in done.stderr, done.stderr
