//! `hf://` inputs, against a mock of the Hugging Face Hub's API on loopback.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use serde_json::json;

use super::mock::{Request, Response, serve};
use super::rules::small;
use super::server::isolate;
use crate::join::padded;
use crate::support::*;

const COMMIT: &str = "0123456789abcdef0123456789abcdef01234567";

type Files = Vec<(&'static str, Vec<u8>)>;

fn error(status: u16, code: &str) -> Response {
    Response::new(status, "{}").with("x-error-code", code)
}

/// What lies in a directory, in pages of two.
fn tree(request: &Request, files: &Files, directory: &str) -> Response {
    let prefix = if directory.is_empty() { String::new() } else { format!("{}/", &directory[1..]) };
    let mut entries = BTreeSet::new();
    for (path, bytes) in files.iter().filter(|(path, _)| path.starts_with(&prefix)) {
        entries.extend(path.match_indices('/').map(|(at, _)| (&path[..at], "directory", 0)));
        entries.insert((path, "file", bytes.len()));
    }
    entries.retain(|(path, ..)| {
        path.strip_prefix(&prefix)
            .is_some_and(|rest| request.has("recursive") || !rest.contains('/'))
    });
    let start = request.query.get("cursor").map_or(0, |cursor| cursor.parse().unwrap());
    let entry = |(path, kind, size): &(&str, &str, usize)| json!({"type": kind, "path": path, "size": size, "oid": format!("{size:040x}")});
    let page = Response::new(
        200,
        json!(Vec::from_iter(entries.iter().skip(start).take(2).map(entry))).to_string(),
    );
    let recursive = if request.has("recursive") { "recursive=true&" } else { "" };
    let next =
        format!("{}{}?{recursive}cursor={}", request.header("host"), request.path, start + 2);
    match entries.len() {
        0 => error(404, "EntryNotFound"),
        count if count > start + 2 => page.with("link", format!("<http://{next}>; rel=\"next\"")),
        _ => page,
    }
}

/// It has the files as the datasets `o/open`, `o/private` and `o/gated`, and the model `o/model`.
/// Large files come from another server, which must not be shown the token. If `main_moves`, that
/// branch names another commit each time that it is asked.
fn hub(files: Files, main_moves: bool) -> String {
    let (stored, commits) = (files.clone(), AtomicUsize::new(0));
    let storage = serve(move |request| match request.header("authorization") {
        "" => Response::of_file(request, &stored[request.path[1..].parse::<usize>().unwrap()].1)
            .with("etag", rand::random::<u64>()),
        _ => Response::new(400, ""),
    });
    let is_first_read = AtomicBool::new(true);
    serve(move |request| {
        let path = request.path.replace("%20", " ").replace("%23", "#");
        let has_token = request.header("authorization") == "Bearer dummy-token";
        let roots = ["/api/datasets/o/", "/datasets/o/", "/api/models/o/", "/o/"];
        let (root, rest) = roots.iter().find_map(|r| Some((r, path.strip_prefix(r)?))).unwrap();
        let (name, rest) = rest.split_once('/').unwrap();
        let (verb, rest) = rest.split_once('/').unwrap();
        match (root.contains("datasets"), name) {
            (true, "open") | (false, "model") => {}
            (true, "private" | "gated") if has_token => {}
            (true, "gated") if verb == "resolve" => return error(401, "GatedRepo"),
            (true, "gated") => {}
            _ => return error(401, "RepoNotFound"),
        }
        match (verb, rest.strip_prefix(COMMIT)) {
            ("revision", _) if ["main", "refs%2Fconvert%2Fparquet"].contains(&rest) => {
                let has_moved = main_moves && commits.fetch_add(1, Relaxed) > 0;
                Response::new(
                    200,
                    json!({"sha": if has_moved { "f00" } else { COMMIT }}).to_string(),
                )
            }
            ("tree", Some(directory)) => tree(request, &files, directory),
            ("resolve", _) if is_first_read.swap(false, Relaxed) => {
                Response::new(429, "").with("ratelimit", "\"resolvers\";r=0;t=1")
            }
            ("resolve", Some(path)) => match files.iter().position(|file| file.0 == &path[1..]) {
                Some(at) if files[at].1.len() < 1000 => Response::of_file(request, &files[at].1),
                Some(at) => Response::new(302, "").with("location", format!("{storage}/{at}")),
                None => error(404, "EntryNotFound"),
            },
            _ => error(404, "RevisionNotFound"),
        }
    })
}

fn run(sandbox: &Sandbox, hub: &str, variables: &[(&str, &str)], line: &str) -> Run {
    Run::of(isolate(sandbox, line, hub).envs(variables.iter().copied()).spawn().unwrap())
}

#[test]
fn files_directories_and_globs_of_one_commit_give_the_rows_of_local_copies() {
    let docs = corpus(1, 300);
    let files: Files = vec![
        (".gitattributes", "*.gz lfs".into()),
        ("README.md", "A card.".into()),
        ("data/en/a #1.jsonl", padded(&docs[..150]).into()),
        ("data/en/b.jsonl.gz", gzip(jsonl(&docs[150..200]))),
        ("data/fr/c.jsonl", jsonl(&docs[200..298]).into()),
        ("data/test.jsonl", jsonl(&docs[298..]).into()),
    ];
    for (root, inputs) in [
        ("hf://datasets/o/open", "ROOT"),
        ("hf://datasets/o/private@refs/convert/parquet", "ROOT/data/ --processes 2 -w 1"),
        ("hf://o/model", "ROOT/data/*/*.jsonl ROOT/data/en/b.jsonl.gz --against ROOT/**/test.*"),
    ] {
        let (sandbox, hub) = (Sandbox::new(), hub(files.clone(), true));
        files.iter().for_each(|(path, bytes)| sandbox.write(&format!("copy/{path}"), bytes));
        let line = |root, out| format!("dedup {} {SURE} --out {out}", inputs.replace("ROOT", root));
        let local = sandbox.ok(&line("copy", "local"));
        run(&sandbox, &hub, &[("HF_TOKEN", "dummy-token")], &line(root, "out")).says(0, &[]);
        let kept = |out: &str| {
            let files = walkdir::WalkDir::new(sandbox.path(out).join("kept")).into_iter().flatten();
            sorted(
                files.filter_map(|f| {
                    Some((f.file_name().to_owned(), std::fs::read(f.path()).ok()?))
                }),
            )
        };
        assert!(kept("out").len() >= 3 && kept("out") == kept("local"), "{}", local.stderr);
        assert_eq!(sandbox.rows("out/removed"), sandbox.rows("local/removed"));
        assert!(!sandbox.text("out/summary.json").contains("dummy-"));
    }
}

#[test]
fn the_token_comes_from_where_the_hubs_client_keeps_it() {
    let hub = hub(vec![("a.jsonl", small().into())], false);
    for (file, variable, code) in [
        ("home/.cache/huggingface/token", ("HF_TOKEN", ""), 0),
        ("home/.cache/huggingface/token", ("HF_TOKEN", "dummy-wrong"), 1),
        ("home/.cache/huggingface/token", ("HF_HUB_DISABLE_IMPLICIT_TOKEN", "1"), 1),
        ("home/hf/token", ("HF_HOME", "~/hf"), 0),
        ("cache/huggingface/token", ("XDG_CACHE_HOME", "cache"), 0),
        ("mine", ("HF_TOKEN_PATH", "mine"), 0),
    ] {
        let sandbox = Sandbox::with(file, "dummy-token\n");
        let ran = run(&sandbox, &hub, &[variable], "join hf://datasets/o/private/a.jsonl --id ''");
        ran.says(code, &[["1 pair", "HF_TOKEN"][code as usize]]);
        assert_eq!(ran.stdout.contains("hf://datasets/o/private/a.jsonl:2"), code == 0);
        assert!(!ran.stderr.contains("dummy-"));
    }
}

#[test]
fn each_mistake_has_its_remedy() {
    let (sandbox, hub) = (Sandbox::new(), hub(vec![("a.jsonl", small().into())], false));
    for (line, code, word) in [
        ("hf://datasets/o/gated/a.jsonl", 1, "accept its terms"),
        ("hf://o/open/a.jsonl", 1, "hf://datasets/"),
        ("hf://datasets/o/open@v9/a.jsonl", 1, "no such revision"),
        ("hf://datasets/o/open/b/c.jsonl", 1, "no file"),
        ("hf://datasets/open", 2, "OWNER/NAME"),
        ("hf://datasets/o/open --out hf://datasets/o/open/clean", 2, "--out"),
    ] {
        run(&sandbox, &hub, &[], &format!("join {line}")).says(code, &[word]);
    }
}
