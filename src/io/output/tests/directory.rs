use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::Barrier;
use std::{fs, thread};

use serde_json::json;
use tempfile::tempdir;
use walkdir::WalkDir;

use crate::io::output::{OutputFormat, ResultDir, ResultTable};

fn result_at(path: &Path) -> ResultDir {
    ResultDir::new(path, OutputFormat::Csv, "similarity".into())
}

fn put(path: PathBuf) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, "mine").unwrap();
}

fn contents(root: &Path) -> Vec<String> {
    let entries = WalkDir::new(root).min_depth(1).sort_by_file_name().into_iter();
    entries.map(|e| e.unwrap().path().strip_prefix(root).unwrap().display().to_string()).collect()
}

/// Writes one host's share of a result into a cleared directory: a kept file and a part of
/// `pairs/`.
fn write_share(result: &ResultDir, host: usize) {
    let names: Vec<PathBuf> = (0..100).map(|n| format!("deep/{}/{n}.txt", n % 3).into()).collect();
    let kept = result.claim_kept(&names).unwrap();
    fs::write(kept.join(&names[host]), "kept").unwrap();
    result.sync_kept(names[..2].iter().map(PathBuf::as_path)).unwrap();
    result.table(ResultTable::Pairs, host, true).finish().unwrap();
}

fn conclude(result: &ResultDir) {
    result.write_report("<p>").unwrap();
    result.write_summary(&json!({"documents": 3})).unwrap();
}

#[test]
fn a_finished_result_is_replaced_only_on_request() {
    let dir = tempdir().unwrap();
    let result = result_at(&dir.path().join("new/out"));
    result.check(false, &[]).unwrap();
    assert!(contents(dir.path()).is_empty());

    result.clear().unwrap();
    write_share(&result, 0);
    result.check(false, &[]).unwrap();
    conclude(&result);
    assert!(result.is_finished());
    let error = result.check(false, &[]).unwrap_err();
    assert!(!error.is_usage() && error.to_string().contains("`overwrite`"));

    result.check(true, &[]).unwrap();
    result.clear().unwrap();
    assert_eq!(contents(dir.path()), ["new", "new/out"]);
}

#[test]
fn clearing_spares_what_others_wrote() {
    let dir = tempdir().unwrap();
    let theirs = ["kept/deep/mine.txt", "notes", "pairs/part-00000.csv.bak", "pairs/part-1.csv"];
    theirs.iter().for_each(|name| put(dir.path().join(name)));
    let before = contents(dir.path());
    let result = result_at(dir.path());
    write_share(&result, 0);
    conclude(&result);
    fs::write(dir.path().join(".nearjoin-kept-damaged"), "../notes\0\0deep/../../notes").unwrap();

    ResultDir::new(dir.path(), OutputFormat::Parquet, "distance".into()).clear().unwrap();
    assert_eq!(contents(dir.path()), before);
}

#[test]
fn a_foreign_file_in_the_way_is_named_and_left() {
    for name in ["summary.json", "report.html", "kept/a.jsonl"] {
        let dir = tempdir().unwrap();
        put(dir.path().join(name));
        let result = result_at(dir.path());
        assert_eq!(result.check(true, &[]).is_ok(), name.starts_with("kept"));
        for _rerun in 0..2 {
            let claimed = result.clear().and_then(|()| result.claim_kept(&["a.jsonl".into()]));
            assert!(claimed.unwrap_err().to_string().contains(name));
            assert_eq!(fs::read_to_string(dir.path().join(name)).unwrap(), "mine");
        }
    }
}

#[test]
fn kept_names_cannot_leave_their_directory() {
    let dir = tempdir().unwrap();
    for name in [Path::new("../x"), Path::new(""), &dir.path().join("x")] {
        assert!(result_at(dir.path()).claim_kept(&[name.into()]).is_err());
    }
}

#[test]
fn a_file_is_no_place_for_a_result() {
    let dir = tempdir().unwrap();
    put(dir.path().join("file"));
    for out in ["file", "file/out"] {
        let error = result_at(&dir.path().join(out)).check(true, &[]).unwrap_err();
        assert!(!error.is_usage() && error.to_string().contains("needs a directory"));
    }
}

#[test]
fn overlap_is_found_through_links_and_globs() {
    let dir = tempdir().unwrap();
    let at = |name: &str| dir.path().join(name);
    put(at("data/a.csv"));
    put(at("old/kept/a.csv"));
    fs::create_dir(at("linked")).unwrap();
    symlink(at("data"), at("alias")).unwrap();
    symlink(at("data"), at("linked/kept")).unwrap();
    symlink(at("old/kept/a.csv"), at("shortcut.csv")).unwrap();

    for (out, input, overlaps) in [
        ("data", "data", true),
        ("data", "data/a.csv", true),
        ("data/new/out", "data", true),
        ("alias/out", "data", true),
        ("data/out", "alias", true),
        ("absent/../data/out", "data", true),
        ("old", "shortcut.csv", true),
        ("old", "old/kept/*.csv", true),
        ("linked", "data/a.csv", true),
        ("data/out", "data/*", true),
        ("data/out", "alias/**/*.csv", true),
        ("data/out", "data/*.csv", false),
        ("data/out", "data/a.csv", false),
        ("data-out", "data", false),
        ("data/../out", "data", false),
    ] {
        let checked = result_at(&at(out)).check(true, &["-".into(), at(input)]);
        assert_eq!(checked.err().map(|e| e.is_usage()), overlaps.then_some(true), "{out} {input}");
    }
}

#[test]
fn hosts_may_share_a_directory() {
    const HOSTS: usize = 4;
    let dir = tempdir().unwrap();
    let result = result_at(dir.path());
    let together = |step: &(dyn Fn(usize) + Sync)| {
        let start = &Barrier::new(HOSTS);
        thread::scope(|scope| {
            for host in 0..HOSTS {
                scope.spawn(move || {
                    start.wait();
                    step(host);
                });
            }
        });
    };
    for _run in 0..3 {
        together(&|host| write_share(&result, host));
        together(&|_| conclude(&result));
        assert!(result.is_finished());
        together(&|_| result.clear().unwrap());
        assert!(contents(dir.path()).is_empty());
    }
}

#[test]
fn a_summary_that_another_host_puts_or_removes_is_never_taken_for_foreign() {
    let root = tempdir().unwrap();
    let result = result_at(root.path());
    conclude(&result);
    let [summary, aside] = ["summary.json", "aside"].map(|name| root.path().join(name));
    thread::scope(|scope| {
        let other_host = scope.spawn(|| {
            for _ in 0..20_000 {
                fs::rename(&summary, &aside).unwrap();
                fs::rename(&aside, &summary).unwrap();
            }
        });
        while !other_host.is_finished() {
            assert_eq!(result.check(true, &[]), Ok(()));
        }
    });
}
