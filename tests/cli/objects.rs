//! Inputs, results and checkpoints in S3 and on the web, against a real server on loopback.

mod keys;
mod locks;
mod mock;
mod mock_s3;
mod proxy;
mod rules;
pub mod server;
mod store;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use arrow_array::StringArray;
use parquet::basic::Compression;
use proxy::{Proxy, Treatment};
use server::{Bucket, KEY_ID, REGION, SECRET};

use crate::join::padded;
use crate::support::*;

fn as_parquet(docs: &[Doc], codec: Compression) -> Vec<u8> {
    let column = |pick: fn(&Doc) -> &String| {
        Arc::new(StringArray::from_iter_values(docs.iter().map(pick))) as _
    };
    parquet(vec![("id", column(|doc| &doc.0)), ("text", column(|doc| &doc.1))], codec)
}

/// Every table and kept file under `out` must equal those of the same run on local copies.
#[track_caller]
fn assert_as_local(bucket: &Bucket, line: &str) {
    let sandbox = &bucket.sandbox;
    sandbox.ok(&format!("{} --out local --overwrite", line.replace("S3/", "")));
    bucket.download("out");
    let tables = ["pairs", "clusters", "removed"].into_iter();
    for table in tables.filter(|table| sandbox.path(&format!("local/{table}")).exists()) {
        let rows = sandbox.rows(&format!("out/{table}"));
        let rows =
            sorted(rows.iter().map(|row| row.replace(&format!("s3://{}/", bucket.name), "")));
        assert!(!rows.is_empty() && rows == sandbox.rows(&format!("local/{table}")), "{table}");
    }
    let kept = |root: &str| -> Vec<_> {
        let root = sandbox.path(root).join("kept");
        let files = walkdir::WalkDir::new(&root).sort_by_file_name().into_iter().flatten();
        let read = |path: &std::path::Path| {
            (path.strip_prefix(&root).unwrap().to_owned(), std::fs::read(path).unwrap())
        };
        files.filter(|file| file.file_type().is_file()).map(|file| read(file.path())).collect()
    };
    assert!(kept("out") == kept("local"));
    assert_eq!(sandbox.summary("out")["documents"], sandbox.summary("local")["documents"]);
}

#[test]
fn every_format_and_odd_key_gives_the_rows_of_a_local_run() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(1, 900);
    bucket.put("in/plain text + 100%.jsonl", padded(&docs[..400]));
    bucket.put("in/größe/数据 #1?.jsonl.zst", zstd(padded(&docs[400..600])));
    bucket.put("in/a.jsonl.gz", gzip(jsonl(&docs[600..700])));
    bucket.put("in/b.parquet", as_parquet(&docs[700..800], Compression::SNAPPY));
    bucket.put("in/c.parquet", as_parquet(&docs[800..], Compression::UNCOMPRESSED));
    bucket.put("in/empty.jsonl", "");
    bucket.put("in/_SUCCESS", "");
    bucket.put("in/.hidden/x.jsonl", "not JSON");
    bucket.put("in.other/x.jsonl", "not JSON");
    for line in [
        "dedup S3/in -w 3",
        "dedup S3/in/ --id '' --processes 2 -w 1",
        "dedup S3/in/*.parquet S3/i[n]/gr* S3/in/a.jsonl.gz",
        "join S3/in/**/*.zst 'S3/in/plain text + 100%.jsonl' --id '' --memory 128M -w 2",
    ] {
        let line = format!("{line} {SURE}");
        bucket.run(&format!("{line} --out S3/out --overwrite")).says(0, &[]);
        assert_as_local(&bucket, &line);
    }
}

#[test]
fn a_listing_of_several_pages_is_whole_and_in_order() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(2, 1100);
    bucket.put_all(docs.iter().map(|(id, text)| (format!("in/{id}.txt"), text.clone().into())));
    let rows = bucket.run(&format!("join S3/in {SURE}")).rows();
    let local = bucket.sandbox.run(&format!("join in {SURE}")).rows();
    let plain = |row: &String| row.replace(&format!("s3://{}/", bucket.name), "");
    assert!(rows.len() > 500 && rows.iter().map(plain).eq(local));
}

/// Over 5 MiB, so that it goes up in parts.
fn large(docs: &[Doc]) -> String {
    jsonl(docs).replace("}\n", &format!(",\"more\":\"{}\"}}\n", "x".repeat(24_000)))
}

#[test]
fn throttling_resets_and_stalls_are_outlasted_and_the_summary_comes_last() {
    let Some(mut bucket) = Bucket::new() else { return };
    let input = large(&corpus(3, 600));
    bucket.put("in.jsonl", input.clone());
    let (count, has_summary) = (AtomicUsize::new(0), AtomicBool::new(false));
    let seen = Arc::new([AtomicBool::new(false), AtomicBool::new(false)]);
    let noted = seen.clone();
    let proxy = Proxy::start(bucket.address(), move |head| {
        let [has_second_part, has_late_write] = &*noted;
        let request = head.lines().next().unwrap_or_default();
        has_second_part.fetch_or(request.contains("partNumber=2"), Relaxed);
        if request.starts_with('P') && request.contains("/out/") && !request.contains("-lock-") {
            let is_summary = request.contains("summary.json");
            has_late_write
                .fetch_or(has_summary.fetch_or(is_summary, Relaxed) && !is_summary, Relaxed);
        }
        match count.fetch_add(1, Relaxed) % 23 {
            1 => Treatment::Refuse(503, "SlowDown"),
            5 => Treatment::Refuse(500, "InternalError"),
            8 | 17 => Treatment::Cut(0),
            11 | 20 => Treatment::Cut(40_000),
            14 => Treatment::Stall(50_000),
            _ => Treatment::Pass,
        }
    });
    bucket.endpoint = proxy.address.clone();
    let line = format!("dedup S3/in.jsonl {SURE} -w 2");
    bucket.run(&format!("NEARJOIN_STALL_TIMEOUT=2 {line} --out S3/out")).says(0, &[]);
    assert_as_local(&bucket, &line);
    assert_eq!(seen.each_ref().map(|seen| seen.load(Relaxed)), [true, false]);
}

#[test]
fn a_download_goes_on_from_where_it_broke_off() {
    let Some(mut bucket) = Bucket::new() else { return };
    let docs = corpus(4, 600);
    let input = padded(&docs);
    bucket.put("in.jsonl", input.clone());
    // No block fits in one answer.
    let proxy = Proxy::start(bucket.address(), |_| Treatment::Cut(60_000));
    bucket.endpoint = proxy.address.clone();
    let rows = bucket.run(&format!("join S3/in.jsonl {SURE}")).rows();
    assert_eq!(rows, pair_rows(&docs, &naive_pairs(&docs)));
    assert!(proxy.sent() > input.len() as u64);
}

#[test]
fn an_object_replaced_in_mid_run_fails_the_run() {
    let Some(bucket) = Bucket::new().map(Arc::new) else { return };
    let input = padded(&corpus(5, 600));
    // The second moment comes after the last read.
    for moment in ["bytes=1", "/out/clusters/part-"] {
        bucket.put("in.jsonl", input.clone());
        let (writer, other, once) =
            (bucket.clone(), input.replace('w', "v"), std::sync::Once::new());
        let proxy = Proxy::start(bucket.address(), move |head| {
            if head.contains(moment) {
                once.call_once(|| writer.put("in.jsonl", other.clone()));
            }
            Treatment::Pass
        });
        let endpoint = format!("http://{}", proxy.address);
        let line = "join S3/in.jsonl --skip-bad --no-excerpts --out S3/out";
        bucket
            .run_with(&[("AWS_ENDPOINT_URL", &endpoint)], line)
            .says(1, &["in.jsonl", "changed during the run"]);
        assert!(!bucket.keys("out").contains(&"out/summary.json".into()));
    }
}

#[test]
fn each_mistake_has_its_remedy_and_no_secret_is_shown() {
    let Some(bucket) = Bucket::new() else { return };
    bucket.put("in/a.jsonl", jsonl(&corpus(6, 20)));
    let failing = Proxy::start(bucket.address(), |head| match head.contains("range:") {
        true => Treatment::Refuse(503, "SlowDown"),
        false => Treatment::Pass,
    });
    let failing = format!("http://{}", failing.address);
    for (variable, line, words) in [
        (("AWS_ACCESS_KEY_ID", "other"), "S3/in/a.jsonl", &["refused", "AWS_ACCESS_KEY_ID"][..]),
        (("AWS_SECRET_ACCESS_KEY", "dummy-wrong"), "S3/in", &["refused", "AWS_SECRET_ACCESS_KEY"]),
        (("AWS_SECRET_ACCESS_KEY", "dummy-wrong"), "in --out S3/out", &["refused"]),
        (("AWS_SESSION_TOKEN", "dummy-token"), "S3/in", &["refused"]),
        (("AWS_REGION", REGION), "s3://absent/a.jsonl", &["bucket does not exist"]),
        (("AWS_REGION", REGION), "in --out s3://absent/out", &["bucket does not exist"]),
        (("AWS_REGION", REGION), "S3/in/b.jsonl", &["in/b.jsonl", "no object"]),
        (("AWS_REGION", REGION), "S3/in/*.csv", &["no object"]),
        (("AWS_ENDPOINT_URL", &failing), "S3/in --skip-bad", &["SlowDown", "2 attempts"]),
    ] {
        let run = bucket.run_with(&[variable, ("AWS_MAX_ATTEMPTS", "2")], &format!("join {line}"));
        run.says(1, words);
        assert!(!run.stderr.contains("dummy-"), "{}", run.stderr);
    }
    bucket
        .run_with(&[("AWS_REGION", "us-west-2")], "join S3/in/a.jsonl")
        .says(0, &["20 documents"]);
    bucket.run("update S3/in in").says(1, &["not a store, and is not empty"]);
    bucket.run("join in --out http://127.0.0.1:1/out").says(2, &["--out", "s3://"]);
}

#[test]
fn a_profile_gives_the_keys_the_region_and_the_endpoint() {
    let Some(bucket) = Bucket::new() else { return };
    bucket.put("in.jsonl", jsonl(&corpus(7, 20)));
    let place = format!("region = {REGION}\nendpoint_url = http://{}\n", bucket.endpoint);
    let sandbox = &bucket.sandbox;
    sandbox.write(
        "home/.aws/config",
        format!("[default]\n{place}[profile helped]\n{place}credential_process = cat keys\n"),
    );
    sandbox.write(
        "home/.aws/credentials",
        format!("[default]\naws_access_key_id={KEY_ID}\naws_secret_access_key={SECRET}"),
    );
    let keys = serde_json::json!({"AccessKeyId": KEY_ID, "SecretAccessKey": SECRET, "Expiration": "2999-01-01T00:00:00+00:00"});
    sandbox.write("keys", keys.to_string());
    for (profile, code, word) in
        [("", 0, "20 documents"), ("helped", 0, "20 documents"), ("absent", 1, "AWS_PROFILE")]
    {
        let mut command = bucket.command("join S3/in.jsonl");
        command
            .env_remove("AWS_ACCESS_KEY_ID")
            .env_remove("AWS_SECRET_ACCESS_KEY")
            .env_remove("AWS_REGION");
        if profile == "helped" {
            command.env_remove("AWS_ENDPOINT_URL");
        }
        Run::of(command.env("AWS_PROFILE", profile).spawn().unwrap()).says(code, &[word]);
    }
}

#[test]
fn a_result_never_harms_an_input_or_anothers_object() {
    let Some(bucket) = Bucket::new() else { return };
    let input = jsonl(&corpus(8, 50));
    bucket.put("data/kept/a.jsonl", input.clone());
    for line in ["S3/data --out S3/data/out", "S3/d*/k*/* --out S3/data/"] {
        bucket.run(&format!("dedup {line}")).says(2, &["overlaps"]);
    }
    bucket.run("dedup data/kept --out S3/data").says(1, &["kept/a.jsonl", "in the way"]);
    assert_eq!(bucket.get("data/kept/a.jsonl"), input.as_bytes());

    bucket.put("out/pairs/notes.txt", "mine");
    bucket.run("dedup S3/data/kept --out S3/out -w 3").says(0, &[]);
    bucket.run("join S3/data/kept --out S3/out").says(1, &["--overwrite"]);
    bucket.run("join S3/data/kept --out S3/out --overwrite -w 1").says(0, &[]);
    let names = [
        "clusters/part-00000.jsonl",
        "pairs/notes.txt",
        "pairs/part-00000.jsonl",
        "report.html",
        "summary.json",
    ];
    assert_eq!(bucket.keys("out"), names.map(|name| format!("out/{name}")));
}

#[test]
fn a_url_is_read_with_or_without_ranges_and_its_query_is_never_shown() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(9, 400);
    bucket.put("a b.jsonl.gz", gzip(padded(&docs)));
    let signed = bucket.signed_url("a b.jsonl.gz");
    let pairs = naive_pairs(&docs).len();
    for treatment in [Treatment::Pass, Treatment::IgnoreRange] {
        // The signature covers the host, so this is reached as a proxy and not by its address.
        let proxy = Proxy::start(bucket.address(), move |_| treatment);
        let through = format!("http://{}", proxy.address);
        let variables = [
            ("http_proxy", &*through),
            ("HTTP_PROXY", &through),
            ("NO_PROXY", ""),
            ("no_proxy", ""),
        ];
        let run = bucket
            .run_with(&variables, &format!("join {signed} {SURE} --id '' --out out --overwrite"));
        run.says(0, &[]);
        let (rows, shown) = (bucket.sandbox.rows("out/pairs"), signed.split('?').next().unwrap());
        assert!(
            proxy.sent() > 0 && rows.len() == pairs && rows[0].starts_with(&format!("{shown}:"))
        );
        let texts = ["out/summary.json", "out/report.html"].map(|name| bucket.sandbox.text(name));
        assert!(!(texts.concat() + &run.stderr).contains("X-Amz"));
    }
    bucket.run(&format!("dedup {signed} --out kept")).says(0, &[]);
    assert!(bucket.sandbox.path("kept/kept/a%20b.jsonl.gz").exists());
    let refused = bucket.run(&format!("join {signed}0"));
    refused.says(1, &["403", "expired"]);
    assert!(!refused.stderr.contains("X-Amz"));
}

#[test]
fn a_feed_goes_to_s3_once_though_the_update_dies_after_its_summary() {
    let Some(bucket) = Bucket::new() else { return };
    let docs = corpus(10, 120);
    bucket.put("a.jsonl", jsonl(&docs[..60]));
    bucket.put("b.jsonl", jsonl(&docs[60..]));
    let first =
        format!("NEARJOIN_FAILPOINT=summarised update store S3/a.jsonl {SURE} --out S3/first");
    assert_eq!(bucket.run(&first).code, Some(99));
    bucket.run("update store S3/b.jsonl --out S3/first").says(1, &["change feed"]);
    bucket.run("update store S3/b.jsonl --out S3/second").says(0, &[]);
    let feeds = ["first", "second"].map(|night| {
        bucket.download(night);
        bucket.sandbox.rows(&format!("{night}/pair-changes")).len()
    });
    assert!(!feeds.contains(&0) && feeds.iter().sum::<usize>() == naive_pairs(&docs).len());
}

#[test]
fn more_processes_do_not_list_the_input_more_often() {
    let Some(mut bucket) = Bucket::new() else { return };
    let docs = corpus(11, 90);
    bucket.put_all(
        docs.chunks(30).enumerate().map(|(n, docs)| (format!("in/{n}.jsonl"), jsonl(docs).into())),
    );
    let listings = Arc::new(AtomicUsize::new(0));
    let counted = listings.clone();
    let proxy = Proxy::start(bucket.address(), move |head| {
        counted.fetch_add(head.contains("prefix=in").into(), Relaxed);
        Treatment::Pass
    });
    bucket.endpoint = proxy.address.clone();
    let counts = [1, 3].map(|processes| {
        let rows = bucket.run(&format!("join S3/in/ {SURE} --processes {processes} -w 1")).rows();
        assert_eq!(rows, pair_rows(&docs, &naive_pairs(&docs)));
        listings.swap(0, Relaxed)
    });
    // Once to find the objects, and once to see that they are unchanged.
    assert_eq!(counts, [2, 2]);
}

#[test]
fn each_process_looks_only_at_its_share_of_the_objects() {
    let Some(mut bucket) = Bucket::new() else { return };
    let docs = corpus(12, 1200);
    let object = |(n, docs): (usize, &[Doc])| (format!("in/{n:03}.jsonl"), jsonl(docs).into());
    bucket.put_all(docs.chunks(2).enumerate().map(object));
    let reads = Arc::new(AtomicUsize::new(0));
    let counted = reads.clone();
    let proxy = Proxy::start(bucket.address(), move |head| {
        counted.fetch_add(head.lines().next().unwrap_or_default().contains("/in/").into(), Relaxed);
        Treatment::Pass
    });
    bucket.endpoint = proxy.address.clone();
    let rows = bucket.run(&format!("join S3/in/ {SURE} --processes 6 -w 1")).rows();
    assert_eq!(rows, pair_rows(&docs, &naive_pairs(&docs)));
    assert!(reads.load(Relaxed) < 4 * 600, "{reads:?} requests for 600 objects");
}
