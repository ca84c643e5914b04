//! One run at a time writes to a directory, or to a prefix in a bucket.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::mock_s3::MockS3;
use super::rules::small;
use crate::hosts::{signal, until};
use crate::recovery::{kill, stopped_at};
use crate::support::*;

const LOCK: &str = ".nearjoin-lock-";

fn with_input() -> MockS3 {
    let s3 = MockS3::new();
    s3.sandbox.write("in.jsonl", small());
    s3
}

#[test]
fn a_second_run_is_refused_until_the_first_is_killed() {
    for place in [".", "S3"] {
        let s3 = with_input();
        let line = format!("dedup in.jsonl --out {place}/out --work-dir {place}/work");
        let first = stopped_at("write", &mut s3.command(&line));
        let others = [
            (format!("join in.jsonl --out {place}/out/ --overwrite --processes 2 -w 1"), "--out"),
            (format!("update store in.jsonl --out {place}/out"), "--out"),
            (format!("join in.jsonl --work-dir {place}/work"), "--work-dir"),
            (format!("join in.jsonl --work-dir {place}/work --out new/out"), "--work-dir"),
        ];
        for (other, flag) in others.map(|(line, flag)| (s3.command(&line).spawn().unwrap(), flag)) {
            Run::of(other).says(1, &["locked by another run", flag]);
        }
        assert!(!s3.sandbox.path("new").exists());
        kill(first);
        let next = s3.run(&line);
        next.says(0, &["1 removed"]);
        // Only Linux tells that the holder of a lease has gone.
        assert_eq!(next.stderr.contains("waiting"), place == "S3" && !cfg!(target_os = "linux"));
        let local = walkdir::WalkDir::new(s3.sandbox.path("")).into_iter().flatten();
        let mut names = local.map(|file| file.path().display().to_string()).chain(s3.keys(""));
        assert_eq!(names.find(|name| name.contains(LOCK)), None);
    }
}

#[test]
fn of_runs_that_start_together_one_writes_the_result() {
    for place in [".", "S3"] {
        let s3 = with_input();
        let line = format!("dedup in.jsonl --out {place}/out -w 1");
        let runs = [(); 4].map(|()| s3.command(&line).spawn().unwrap());
        assert_eq!(sorted(runs.map(|run| Run::of(run).code)), [0, 1, 1, 1].map(Some));
    }
}

/// Leases last two seconds, and each seems to come from another machine.
fn between_machines() -> (MockS3, String) {
    let mut s3 = with_input();
    let objects = s3.objects.clone();
    s3.url = super::mock::serve(move |request| {
        let mut objects = objects.lock().unwrap();
        let answer = objects.answer(request);
        for (_, (json, _)) in objects.by_key.iter_mut().filter(|(key, _)| key.contains(LOCK)) {
            let mut terms: serde_json::Value = serde_json::from_slice(json).unwrap();
            terms["holder"]["host"] = "elsewhere".into();
            *json = terms.to_string().into();
        }
        answer
    });
    (s3, "NEARJOIN_HEARTBEAT_TIMEOUT=1 dedup in.jsonl --out S3/out -w 1".into())
}

#[test]
fn a_silent_run_on_another_machine_is_replaced_and_writes_nothing_when_it_wakes() {
    let (s3, line) = between_machines();
    let first = stopped_at("read", &mut s3.command(&line.replace("dedup", "join")));
    s3.run(&line).says(0, &["1 removed"]);
    let before = s3.objects.lock().unwrap().by_key.clone();
    signal(first.id(), libc::SIGCONT);
    Run::of(first).says(1, &["another has taken its place"]);
    assert!(s3.objects.lock().unwrap().by_key == before);
}

#[test]
fn a_slow_run_on_another_machine_keeps_its_lease() {
    let (s3, line) = between_machines();
    let may_go_on = Arc::new(AtomicBool::new(false));
    let gate = may_go_on.clone();
    let web = super::mock::serve(move |_| {
        until(|| gate.load(Relaxed));
        super::mock::Response::new(200, small())
    });
    // Six seconds, so that a busy machine still renews in time.
    let line = line.replace("TIMEOUT=1", "TIMEOUT=3");
    let first = s3.command(&line.replace("in.jsonl", &format!("{web}/in.jsonl"))).spawn().unwrap();
    until(|| !s3.keys("out").is_empty());
    s3.run(&line).says(1, &["waiting", "locked by another run"]);
    may_go_on.store(true, Relaxed);
    Run::of(first).says(0, &["1 removed"]);
}
