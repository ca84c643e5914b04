//! What only a store in S3 has to get right. `store::history` has what it shares with one on disk.

use std::io::{BufRead, BufReader, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::proxy::{Proxy, Treatment};
use super::server::Bucket;
use crate::hosts::until;
use crate::support::*;

fn is_commit(request: &str) -> bool {
    request.starts_with("PUT") && request.contains("/manifest.json ")
}

fn through(bucket: &Bucket, proxy: &Proxy, line: &str) -> std::process::Command {
    let mut command = bucket.command(line);
    command.env("AWS_ENDPOINT_URL", format!("http://{}", proxy.address));
    command
}

#[track_caller]
fn assert_holds(bucket: &Bucket, docs: &[Doc]) {
    let docs = sorted(docs.to_vec());
    assert_eq!(bucket.run("export S3/store").rows(), pair_rows(&docs, &naive_pairs(&docs)));
    bucket.run("check S3/store").says(0, &[&format!("{} records", docs.len())]);
}

#[test]
fn a_writer_that_has_lost_its_lease_wins_only_if_no_other_has_committed() {
    let docs = corpus(1, 90);
    for (has_store, rival) in [(true, "c.jsonl"), (false, "c.jsonl"), (true, "a.jsonl")] {
        let Some(bucket) = Bucket::new() else { return };
        for (name, docs) in ["a", "b", "c"].iter().zip(docs.chunks(30)) {
            bucket.sandbox.write(&format!("{name}.jsonl"), jsonl(docs));
        }
        let mut held = docs[..if has_store { 30 } else { 0 }].to_vec();
        if has_store {
            bucket.run(&format!("update S3/store a.jsonl {SURE}")).says(0, &[]);
        }
        // The commit is held up on its way, and the lease is not renewed meanwhile.
        let [is_stalled, may_go_on] = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
        let flags = (is_stalled.clone(), may_go_on.clone());
        let proxy = Proxy::start(bucket.address(), move |request| {
            if flags.0.fetch_or(is_commit(request), Relaxed) || is_commit(request) {
                until(|| flags.1.load(Relaxed));
            }
            Treatment::Pass
        });
        let stalled =
            through(&bucket, &proxy, &format!("update S3/store b.jsonl {SURE}")).spawn().unwrap();
        until(|| is_stalled.load(Relaxed));
        bucket
            .keys("store")
            .iter()
            .filter(|key| key.contains("-lock-"))
            .for_each(|key| bucket.remove(key));
        bucket.run(&format!("update S3/store {rival} {SURE}")).says(0, &[]);
        may_go_on.store(true, Relaxed);
        if rival == "a.jsonl" {
            Run::of(stalled).says(0, &["generation 2"]);
            held.extend_from_slice(&docs[30..60]);
        } else {
            Run::of(stalled).says(1, &["another update has changed", "nothing was committed"]);
            held.extend_from_slice(&docs[60..]);
        }
        assert_holds(&bucket, &held);
    }
}

#[test]
fn a_commit_whose_answer_is_lost_counts_and_one_that_is_refused_does_not() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(1, 60);
    bucket.sandbox.write("a.jsonl", jsonl(&docs[..30]));
    bucket.sandbox.write("b.jsonl", jsonl(&docs[30..]));
    let commits = AtomicUsize::new(0);
    let proxy = Proxy::start(bucket.address(), move |request| {
        match is_commit(request).then(|| commits.fetch_add(1, Relaxed)) {
            Some(0) => Treatment::Cut(0),
            Some(2) => Treatment::Refuse(501, "NotImplemented"),
            _ => Treatment::Pass,
        }
    });
    let run = |line: &str| Run::of(through(&bucket, &proxy, line).spawn().unwrap());
    run(&format!("update S3/store a.jsonl {SURE}")).says(0, &["generation 1"]);
    run("update S3/store b.jsonl").says(1, &["conditional writes", "nothing was committed"]);
    assert_holds(&bucket, &docs[..30]);
    run("update S3/store b.jsonl").says(0, &["generation 2"]);
    assert_holds(&bucket, &docs);
    let keys = bucket.keys("store");
    assert!(
        keys.iter().filter(|key| key.contains("000002-") && key.contains("-ids-")).count() <= 1,
        "{keys:?}"
    );
}

#[test]
fn queries_give_what_they_give_on_disk_also_with_keys_that_may_only_read() {
    let Some(bucket) = Bucket::new() else { return };
    let (sandbox, docs) = (&bucket.sandbox, corpus(2, 2500));
    sandbox.write("ask.jsonl", jsonl(&Vec::from_iter(docs.iter().step_by(9).cloned())));
    for (night, held) in [0..2000, 1900..2200, 2200..2260, 2300..2310].into_iter().enumerate() {
        sandbox.write("in.jsonl", jsonl(&docs[held]));
        sandbox
            .write("gone.txt", String::from_iter((0..night * 20).map(|n| format!("d{}\n", 3 * n))));
        for store in ["store", "S3/store"] {
            let line = format!(
                "NEARJOIN_PART_BYTES=300000 update {store} in.jsonl --delete gone.txt {SURE}"
            );
            bucket.run(&line).says(0, &[]);
        }
    }
    let proxy = Proxy::start(bucket.address(), |request| match request.starts_with("PUT") {
        true => Treatment::Refuse(403, "AccessDenied"),
        false => Treatment::Pass,
    });
    for flags in ["", "--top 2 -w 20 --memory 128M", "--any", "--nearest --top 2"] {
        let local = sandbox.ok(&format!("query store ask.jsonl {flags}")).stdout;
        let remote = Run::of(
            through(&bucket, &proxy, &format!("query S3/store ask.jsonl {flags}")).spawn().unwrap(),
        );
        assert!(
            remote.stdout == local && local.contains("similarity"),
            "{flags}: {}",
            remote.stderr
        );
    }
    let part = bucket.keys("store").into_iter().find(|key| key.contains("items")).unwrap();
    let mut bytes = bucket.get(&part);
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    bucket.put(&part, bytes);
    bucket.run("check S3/store").says(1, &[&part, "checksum"]);
    bucket.remove(&part);
    for line in ["check S3/store", "update S3/store"] {
        bucket.run(line).says(1, &[&part, "missing"]);
    }
}

#[test]
fn the_look_ups_of_a_query_go_out_together() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(2, 3000);
    bucket.sandbox.write("in.jsonl", jsonl(&docs));
    bucket.run("NEARJOIN_PART_BYTES=100000 update S3/store in.jsonl --no-pairs").says(0, &[]);
    // Requests are held until none has come for a while, so each release is one round trip.
    let (state, is_counting) =
        (Arc::new(Mutex::new((Instant::now(), 0))), Arc::new(AtomicBool::new(false)));
    let shared = (state.clone(), is_counting.clone());
    let proxy = Proxy::start(bucket.address(), move |request| {
        if shared.1.load(Relaxed) && request.starts_with("GET") {
            let trip = {
                let mut state = shared.0.lock().unwrap();
                state.0 = Instant::now();
                state.1
            };
            until(|| {
                let mut state = shared.0.lock().unwrap();
                state.1 +=
                    usize::from(state.1 == trip && state.0.elapsed() > Duration::from_millis(500));
                state.1 > trip
            });
        }
        Treatment::Pass
    });
    let mut query = through(&bucket, &proxy, "query S3/store").spawn().unwrap();
    let (mut questions, answers) = (query.stdin.take().unwrap(), query.stdout.take().unwrap());
    let mut answers = BufReader::new(answers).lines();
    for doc in docs.iter().filter(|doc| doc.1.len() > 100).take(2) {
        questions.write_all(jsonl(std::slice::from_ref(doc)).as_bytes()).unwrap();
        assert!(answers.next().unwrap().unwrap().contains("\"similarity\":1.0"));
        is_counting.store(true, Relaxed);
    }
    assert!((1..=4).contains(&state.lock().unwrap().1));
    drop(questions);
    Run::of(query).says(0, &[]);
}

#[test]
fn an_earlier_format_is_read_in_s3_and_changed_there_once_migrated() {
    let Some(bucket) = Bucket::new() else { return };
    let fixture =
        std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/store-2-pairs");
    let files = fixture.read_dir().unwrap().map(|file| file.unwrap());
    bucket.put_all(files.map(|file| {
        (format!("store/{}", file.file_name().display()), std::fs::read(file.path()).unwrap())
    }));
    let pairs = bucket.run("export S3/store").rows();
    bucket.run("update S3/store").says(2, &["nearjoin migrate"]);
    bucket.run("migrate S3/store").says(0, &[]);
    bucket.run("update S3/store").says(0, &[]);
    bucket.put("store/in.csv", "id,shop,text\na,1,tea\n");
    bucket.run("update S3/store S3/store/in.csv").says(2, &["the store", "overlaps"]);
    assert!(pairs.len() == 2 && bucket.run("export S3/store").rows() == pairs);
}
