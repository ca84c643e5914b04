//! The rules of particular stores and web servers, each against a mock that enforces it.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};

use jiff::{SignedDuration, Timestamp};

use super::mock::{Response, serve};
use super::mock_s3::{MockS3, date, refusal};
use crate::join::padded;
use crate::recovery::{kill, stopped_at};
use crate::support::*;

/// Three records, of which the first two are alike.
pub fn small() -> String {
    jsonl(&numbered(["a", "a", "b"]))
}

#[test]
fn a_file_of_over_a_thousand_parts_has_equal_ones() {
    let (s3, input) = (MockS3::new(), jsonl(&numbered(["a".repeat(40_000)])));
    s3.put("in.jsonl", &*input);
    s3.run("NEARJOIN_PART_SIZE=37 dedup S3/in.jsonl --out S3/out").says(0, &[]);
    assert!(s3.text("out/kept/in.jsonl") == input);
    assert!(s3.objects.lock().unwrap().most_parts > 1000);
}

#[test]
fn resuming_adds_no_part_to_an_upload_and_needs_no_leave_to_list_parts() {
    for may_list_parts in [true, false] {
        let s3 = MockS3::with_rule(move |request| {
            let lists_parts = request.method == "GET" && request.has("uploadId");
            (lists_parts && !may_list_parts).then(|| refusal(403, "AccessDenied"))
        });
        s3.put("in.jsonl", small());
        let line = "dedup S3/in.jsonl --out S3/out --work-dir S3/work";
        kill(stopped_at("publish", &mut s3.command(line)));
        s3.run(line).says(0, &[]);
        assert_eq!(s3.text("out/kept/in.jsonl").lines().count(), 2);
        let resumed = format!("\"resumed_files\": {}", u8::from(may_list_parts));
        assert!(s3.text("out/summary.json").contains(&resumed));
    }
}

/// A result whose place spells statuses and codes, and whose summary every process writes.
const RIVALS: &str = "dedup S3/in.jsonl --out S3/20260409-SlowDown --work-dir S3/work \
                      --processes 3 -w 1 --min-processes 2";

#[test]
fn a_store_with_no_conditional_put_lets_processes_carry_on() {
    let s3 = MockS3::with_rule(|request| {
        (!request.header("if-none-match").is_empty()).then(|| refusal(501, "NotImplemented"))
    });
    s3.put("in.jsonl", small());
    s3.run(RIVALS).says(0, &[]);
    assert!(s3.text("20260409-SlowDown/summary.json").contains("\"removed\": 1"));
}

#[test]
fn errors_are_told_by_status_and_code_and_never_by_the_key() {
    let conflicts = AtomicUsize::new(0);
    let s3 = MockS3::with_rule(move |request| match request.header("if-none-match") {
        // Every process loses the race for the report.
        "*" if request.path.ends_with("report.html") => Some(refusal(412, "PreconditionFailed")),
        "*" if conflicts.fetch_add(1, Relaxed) < 3 => {
            Some(refusal(409, "ConditionalRequestConflict"))
        }
        _ => None,
    });
    s3.put("in.jsonl", small());
    s3.run(RIVALS).says(0, &[]);
    assert!(s3.text("20260409-SlowDown/summary.json").contains("\"removed\": 1"));
    s3.run("join S3/latest/meta-data/certificate.jsonl").says(1, &["no object"]);
}

#[test]
fn an_error_inside_a_200_is_an_error() {
    let is_first = AtomicBool::new(true);
    let s3 = MockS3::with_rule(move |request| {
        let completes = request.method == "POST" && request.has("uploadId");
        let code = if request.path.contains("/bad/") { "InvalidPart" } else { "InternalError" };
        (completes && (is_first.swap(false, Relaxed) || code == "InvalidPart"))
            .then(|| refusal(200, code))
    });
    s3.put("in.jsonl", small());
    s3.run("dedup S3/in.jsonl --out S3/out --work-dir work").says(0, &[]);
    s3.run("dedup S3/in.jsonl --out S3/bad --work-dir work").says(1, &["InvalidPart"]);
}

#[test]
fn a_listing_ends_at_an_empty_token_and_fails_at_one_that_never_changes() {
    let s3 = MockS3::new();
    (0..5).for_each(|file| s3.put(&format!("in/{file}.txt"), "the same"));
    s3.objects.lock().unwrap().last_token = Some("");
    assert_eq!(s3.run("join S3/in").rows().len(), 10);
    s3.objects.lock().unwrap().last_token = Some("more");
    s3.run("join S3/in").says(1, &["repeats one page"]);
}

#[test]
fn a_redirect_to_another_region_is_followed_or_else_named() {
    for (is_served_here, code, word) in [(true, 0, "1 pair"), (false, 1, "AWS_REGION to ap-east-1")]
    {
        let s3 = MockS3::with_rule(move |request| {
            let is_right =
                is_served_here && request.header("authorization").contains("/ap-east-1/");
            let moved = refusal(301, "PermanentRedirect").with("x-amz-bucket-region", "ap-east-1");
            (!is_right).then_some(moved)
        });
        s3.put("in.jsonl", small());
        s3.run("join S3/in.jsonl --out S3/out").says(code, &[word]);
    }
}

#[test]
fn a_whole_file_in_answer_to_a_later_range_is_read() {
    let docs = corpus(1, 300);
    let (input, wholes) = (padded(&docs), Arc::new(AtomicUsize::new(0)));
    let (file, counted) = (input.clone(), wholes.clone());
    let answer = move |request: &super::mock::Request| {
        let range = request.header("range");
        match range.is_empty() || range.starts_with("bytes=0-") {
            true => Response::of_file(request, file.as_bytes()),
            false => Response::new(200, &*file).with("x-whole", counted.fetch_add(1, Relaxed)),
        }
        .with("etag", "\"1\"")
    };
    let (web, s3) =
        (serve(answer.clone()), MockS3::with_rule(move |request| Some(answer(request))));
    for place in [&web, "S3"] {
        let rows = s3.run(&format!("join {place}/in.jsonl {SURE}")).rows();
        assert_eq!(rows, pair_rows(&docs, &naive_pairs(&docs)));
        assert!(wholes.swap(0, Relaxed) > 0);
    }
}

#[test]
fn retry_after_is_obeyed_in_seconds_and_as_a_date() {
    for is_date in [false, true] {
        let opening = OnceLock::new();
        let s3 = MockS3::with_rule(move |_| {
            let in_two = || Timestamp::from_second(Timestamp::now().as_second() + 2).unwrap();
            let opening = *opening.get_or_init(in_two);
            let pause = if is_date { date(opening) } else { "2".into() };
            let is_early = Timestamp::now() < opening - SignedDuration::from_millis(10);
            is_early.then(|| refusal(429, "TooManyRequests").with("retry-after", pause))
        });
        s3.put("in.jsonl", small());
        let place = if is_date { format!("{}/bucket", s3.url) } else { "S3".into() };
        let mut command = s3.command(&format!("join {place}/in.jsonl"));
        Run::of(command.env("AWS_MAX_ATTEMPTS", "2").spawn().unwrap()).says(0, &["1 pair"]);
    }
}

#[test]
fn a_web_page_is_never_taken_for_the_data() {
    let s3 = MockS3::with_rule(|request| {
        let (kind, body) = match request.path.split('/').nth(1) {
            Some("typed") => ("text/html", "<h1>Please log in</h1>".into()),
            Some("data") => ("text/html", small()),
            _ => ("text/plain", "\n<!DOCTYPE html>\n<html>Not found</html>".into()),
        };
        Some(Response::new(200, body).with("content-type", kind))
    });
    s3.sandbox.write("in.jsonl", small());
    let against =
        |place: &str| s3.run(&format!("dedup in.jsonl --against {place} --out out --overwrite"));
    for name in ["typed/eval.jsonl", "untyped/eval", "typed/eval.txt?page.html"] {
        against(&format!("{}/{name}", s3.url)).says(1, &["HTML page"]);
    }
    against("S3/eval").says(1, &["not that of an S3 server"]);
    against(&format!("{}/data/eval.jsonl", s3.url)).says(0, &["3 removed"]);
    s3.run(&format!("join {0}/a.html {0}/b.html", s3.url)).says(0, &["1 pair"]);
}

#[test]
fn a_scheme_that_a_place_cannot_have_is_a_usage_error() {
    let s3 = MockS3::new();
    s3.sandbox.write("in.jsonl", small());
    for (line, word) in [
        ("dedup in.jsonl --out hdfs://lake/clean", "hdfs://"),
        ("dedup in.jsonl --out hdfs:/clean", "hdfs://"),
        ("dedup in.jsonl --out s3:/bucket/clean", "write s3://"),
        ("join in.jsonl --work-dir gs://bucket/work", "--work-dir"),
        ("join in.jsonl --temp-dir file:///tmp", "--temp-dir"),
        ("join in.jsonl --against s3a://me:dummy-secret@bucket/a", "s3a://"),
        ("update az://store in.jsonl", "az://"),
        ("update store in.jsonl --delete gs://bucket/ids", "--delete"),
        ("plan gs://bucket/a", "https://"),
    ] {
        let run = s3.run(line);
        run.says(2, &[word]);
        assert!(
            !run.stderr.contains("dummy-") && s3.sandbox.path("").read_dir().unwrap().count() == 1
        );
    }
    s3.run("dedup in.jsonl --out ./odd://name").says(0, &[]);
    s3.run("join odd:/name/kept").says(0, &["2 documents"]);
}
