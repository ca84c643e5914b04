//! Each call that a run makes to the file system fails in turn, as the manuals allow it to.
//! The run must give the right result, or an error with no summary and a whole store.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]

mod injector;

use std::fs;

use injector::{Fault, run_with};

use crate::support::*;

/// Runs `line` in a fresh sandbox once for each call and each kind of fault. `judge` is told
/// whether the run succeeded, and says what is wrong with what it left.
fn fail_each_call(
    line: &str,
    prepare: impl Fn() -> Sandbox,
    judge: impl Fn(&Sandbox, bool) -> Result<(), String>,
) {
    let (mut wrong, mut failures) = (Vec::new(), 0);
    for fault in [Fault::Once, Fault::Stale] {
        for nth in 0.. {
            let sandbox = prepare();
            let (run, Some(call)) = run_with(&sandbox, line, fault, nth) else { break };
            let has_summary = sandbox.path("out/summary.json").exists();
            failures += usize::from(run.code == Some(1));
            let verdict = match run.code {
                _ if run.stderr.contains("panicked") => Err("it panicked".into()),
                Some(0) if has_summary => judge(&sandbox, true),
                Some(1) if !has_summary => judge(&sandbox, false),
                code => Err(format!("status {code:?}, and has a summary: {has_summary}")),
            };
            wrong.extend(verdict.err().map(|why| format!("{call}: {why}\n    {}", run.stderr)));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.concat());
    assert!(failures > 50, "only {failures} runs failed, so faults are not getting through");
}

/// The sorted lines of each directory's files, torn or not.
fn contents(sandbox: &Sandbox, directories: &[&str]) -> Vec<Vec<String>> {
    let lines = |directory: &&str| {
        let files = fs::read_dir(sandbox.path(directory)).into_iter().flatten();
        let read = |path| fs::read(&path).unwrap_or_else(|_| format!("{path:?}\n").into());
        let texts: Vec<_> = files.map(|file| read(file.unwrap().path())).collect();
        sorted(String::from_utf8_lossy(&texts.concat()).lines().map(String::from))
    };
    directories.iter().map(lines).collect()
}

fn expect(holds: bool, otherwise: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| otherwise.into())
}

#[test]
fn a_dedup_is_right_or_fails_whichever_call_fails() {
    let docs = corpus(1, 40);
    let prepare = || {
        let sandbox = Sandbox::with("in/a.jsonl", jsonl(&docs[..20]));
        sandbox.write("in/b.jsonl", jsonl(&docs[20..]));
        sandbox
    };
    let result =
        |sandbox: &Sandbox| contents(sandbox, &["out/kept", "out/removed", "out/clusters"]);
    let line = format!("dedup in {SURE} --out out");
    let undisturbed = prepare();
    undisturbed.ok(&line);
    let right = result(&undisturbed);
    assert!(right.iter().all(|rows| !rows.is_empty()));

    for line in [format!("{line} -w 1 --work-dir work"), format!("{line} -w 2")] {
        fail_each_call(&line, prepare, |sandbox, succeeded| {
            expect(succeeded || sandbox.run(&line).code == Some(0), "the next run failed")?;
            expect(result(sandbox) == right, "the rows differ")
        });
    }
}

#[test]
fn an_update_is_right_or_leaves_a_whole_store_whichever_call_fails() {
    let docs = corpus(2, 40);
    let first = Sandbox::with("old.jsonl", jsonl(&docs[..30]));
    first.ok(&format!("update store old.jsonl {SURE} -w 1 --out first"));
    let prepare = || {
        let sandbox = Sandbox::with("new.jsonl", jsonl(&docs[30..]));
        sandbox.import(first.path("store"), "store");
        sandbox
    };
    let feed = |sandbox: &Sandbox| contents(sandbox, &["out/pair-changes", "out/cluster-changes"]);
    let export = |sandbox: &Sandbox| sandbox.run("export store -w 1").stdout;
    let line = "update store new.jsonl -w 2 --out out";
    let undisturbed = prepare();
    undisturbed.ok(line);
    let (before, after, right) = (export(&first), export(&undisturbed), feed(&undisturbed));
    assert!(before != after && right.iter().all(|rows| !rows.is_empty()));

    fail_each_call(line, prepare, |sandbox, succeeded| {
        expect(sandbox.run("check store -w 1").code == Some(0), "the store is damaged")?;
        if !succeeded {
            expect([&before, &after].contains(&&export(sandbox)), "the store is half updated")?;
            expect(sandbox.run(line).code == Some(0), "the next run failed")?;
        }
        expect(export(sandbox) == after, "the store holds other pairs")?;
        expect(feed(sandbox) == right, "the feed differs")
    });
}
