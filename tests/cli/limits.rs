//! Skewed corpora, and the limits. These count comparisons, and time nothing.

use rand::RngExt;

use crate::support::*;

fn with_header(size: usize, own_words: usize) -> Vec<String> {
    let mut rng = rng(1);
    let header = sentence(&mut rng, 200);
    (0..size).map(|_| format!("{header} {}", sentence(&mut rng, own_words))).collect()
}

#[test]
fn near_copies_cost_a_few_comparisons_each() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(with_header(3000, 5))));
    for setting in ["", "NEARJOIN_SPILL_BYTES=400000"] {
        let summary = sandbox.out(&format!("{setting} join in.jsonl --no-pairs -w 2"));
        assert_eq!([&summary["clusters"], &summary["clustered"]], [1, 3000]);
        assert!(summary["candidates"].as_u64().unwrap() < 4 * 3000, "{}", summary["candidates"]);
    }
    sandbox.run("join in.jsonl --max-pairs 100000").says(1, &["over", "--no-pairs"]);
}

#[test]
fn templates_cost_few_comparisons_and_keep_their_true_pairs() {
    for own_words in [60, 30] {
        let mut texts = with_header(3000, own_words);
        texts.extend(
            (0..20).map(|index| format!("{} more", texts[100 * index])).collect::<Vec<_>>(),
        );
        let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(texts)));
        let summary = sandbox.out("join in.jsonl -w 2");
        let planted = sorted((0..20).map(|index| format!("d{} d{}", 100 * index, 3000 + index)));
        assert_eq!(
            sandbox
                .rows("out/pairs")
                .iter()
                .map(|row| row.rsplit_once(' ').unwrap().0)
                .collect::<Vec<_>>(),
            planted
        );
        assert!(summary["candidates"].as_u64().unwrap() < 3000, "{}", summary["candidates"]);
    }
}

/// Templates with own parts of many lengths, so that some in a bucket are pairs and most not.
pub fn templates(seed: u64, size: usize) -> Vec<Doc> {
    let mut rng = rng(seed);
    let headers = [12, 20].map(|length| sentence(&mut rng, length));
    numbered((0..size).map(|index| {
        let length = if index % 9 == 0 { rng.random_range(1..12) } else { rng.random_range(9..30) };
        format!("{} {}", headers[index % 2], sentence(&mut rng, length))
    }))
}

#[test]
fn crowded_buckets_give_the_naive_join() {
    for (seed, setting) in [(1, ""), (2, TINY)] {
        let docs = templates(seed, 1600);
        let (sandbox, pairs) = (Sandbox::with("in.jsonl", jsonl(&docs)), naive_pairs(&docs));
        let line = format!(
            "{setting} join in.jsonl --shingle word:2 --threshold 0.5 --bands 30 --rows 1 -w 3"
        );
        sandbox.out(&line);
        assert!(sandbox.rows("out/pairs") == sorted(pair_rows(&docs, &pairs)));
        sandbox.out(&format!("{line} --no-pairs"));
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs));
    }
}

#[test]
fn in_a_crowd_a_pair_must_still_share_a_band() {
    let docs = templates(3, 1600);
    let (sandbox, flags) = (
        Sandbox::with("in.jsonl", jsonl(&docs)),
        "--shingle word:2 --threshold 0.5 --bands 3 --rows 1",
    );
    // A query goes through the buckets, whatever their size.
    sandbox.ok(&format!("update store in.jsonl {flags} --no-pairs"));
    let matches: usize = sandbox
        .ok("query store in.jsonl")
        .json()
        .iter()
        .map(|line| line["matches"].as_array().unwrap().len() - 1)
        .sum();
    assert_eq!(sandbox.out(&format!("join in.jsonl {flags}"))["pairs"], matches / 2);
    assert!(matches / 2 < naive_pairs(&docs).len());
    let clusters = sandbox.rows("out/clusters");
    sandbox.out(&format!("join in.jsonl {flags} --no-pairs"));
    assert_eq!(sandbox.rows("out/clusters"), clusters);
}

#[test]
fn identical_records_need_no_comparison_and_too_many_pairs_are_refused() {
    let sandbox = Sandbox::with("in.txt", "the same line\n".repeat(100_000));
    sandbox
        .run("join in.txt --input-format lines --out out")
        .says(1, &["4999950000", "--max-pairs", "--no-pairs"]);
    assert!(!sandbox.path("out/summary.json").exists());
    let summary = sandbox.out("join in.txt --input-format lines --no-pairs");
    assert_eq!(
        [&summary["candidates"], &summary["clusters"], &summary["clustered"]],
        [0, 1, 100_000]
    );
}

#[test]
fn max_pairs_is_exact() {
    let docs = corpus(1, 200);
    let (sandbox, count) = (Sandbox::with("in.jsonl", jsonl(&docs)), naive_pairs(&docs).len());
    sandbox.ok(&format!("join in.jsonl {SURE} --max-pairs {count}"));
    let refused = sandbox.run(&format!("join in.jsonl {SURE} --max-pairs {}", count - 1));
    refused.says(1, &["--max-pairs"]);
    assert_eq!(refused.stdout, "");
}

#[test]
fn dedup_keeps_to_max_pairs_on_any_workers() {
    let sets = (0..40).map(|own| format!("{{\"text\":[{own},50,51,52,53,54,55,56,57]}}\n"));
    let sets = Vec::from_iter(sets);
    let sandbox = Sandbox::with("in.jsonl", sets[..30].concat());
    sandbox.write("other.jsonl", sets[30..].concat());
    for options in ["-w 1", "-w 4", "-w 4 --bands 90 --rows 2", "-w 4 --bands 1 --rows 0"] {
        let line = format!("dedup in.jsonl --against other.jsonl {options} --max-pairs");
        assert_eq!(sandbox.out(&format!("{line} 300 --threshold 0.5"))["removed"], 30);
        let refused = sandbox.run(&format!("{line} 299 --threshold 0.5 --out refused"));
        refused.says(1, &["--max-pairs"]);
    }
}

#[test]
fn a_large_record_is_bad_or_names_the_memory_that_it_needs() {
    let sandbox = Sandbox::with(
        "in.jsonl",
        jsonl(&numbered(["a".into(), "longword ".repeat(2_000_000), "a".into()])),
    );
    let refused = sandbox.run("join in.jsonl --memory 128M -w 2 --skip-bad");
    refused.says(1, &["in.jsonl:2", "needs --memory"]);
    let needed = refused.stderr.split("--memory ").nth(1).unwrap().split(' ').next().unwrap();
    assert_eq!(sandbox.run(&format!("join in.jsonl --memory {needed} -w 2")).rows(), ["d0 d2 1.0"]);
    sandbox.run("join in.jsonl --max-record 1M").says(1, &["in.jsonl:2", "--max-record"]);
    assert_eq!(sandbox.out("join in.jsonl --max-record 1M --skip-bad")["rejected"], 1);
}

/// Runs as if the disk filled once a file has so many bytes.
pub fn with_full_disk(sandbox: &Sandbox, bytes: u64, line: &str) -> Run {
    let (mut command, limit) =
        (sandbox.command(line), libc::rlimit { rlim_cur: bytes, rlim_max: bytes });
    // SAFETY: the closure makes one system call, with a valid pointer.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut command, move || {
            libc::setrlimit(libc::RLIMIT_FSIZE, &limit);
            Ok(())
        })
    };
    Run::of(command.spawn().unwrap())
}

#[test]
fn a_full_disk_names_the_directory_and_leaves_nothing() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 2000)));
    with_full_disk(&sandbox, 10_000, &format!("{TINY} join in.jsonl --temp-dir scratch --out out"))
        .says(1, &["scratch", "--temp-dir"]);
    assert!(!sandbox.path("out/summary.json").exists());
    assert_eq!(sandbox.path("scratch").read_dir().unwrap().count(), 0);
}

/// The peak resident size of a run that succeeds, in bytes. The kernel counts that of the process
/// that started it too, so this reads the run's own while it lasts.
#[cfg(target_os = "linux")]
pub fn peak(sandbox: &Sandbox, line: &str) -> u64 {
    // The budget is for a release build, of whose code 15 MiB are resident. A test build has twice
    // as much, so only this much of its code counts.
    const RELEASE_CODE: u64 = 16 << 20;
    let (mut child, mut highest, mut peak) = (sandbox.start(line), 0, 0);
    while child.try_wait().unwrap().is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let bytes = |key| {
            let kilobytes = status.split_whitespace().skip_while(|&word| word != key).nth(1);
            kilobytes.map_or(0, |kilobytes| 1024 * kilobytes.parse::<u64>().unwrap())
        };
        if bytes("VmHWM:") > highest {
            highest = bytes("VmHWM:");
            peak = highest - bytes("RssFile:").saturating_sub(RELEASE_CODE);
        }
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    Run::of(child).says(0, &[]);
    peak
}

#[test]
#[cfg(target_os = "linux")]
fn the_largest_records_that_are_allowed_keep_to_the_budget() {
    for (command, words) in [("dedup", 1_650_000), ("update store", 1_100_000)] {
        let text: String = (0..words).map(|word| format!("{word:x} ")).collect();
        let sandbox = Sandbox::with(
            "in.jsonl",
            jsonl(&numbered((0..6).map(|index| format!("{text}x{index}")))),
        );
        let peak =
            peak(&sandbox, &format!("{command} in.jsonl --memory 128M -w 2 --out out --overwrite"));
        assert!((32 << 20..128 << 20).contains(&peak), "{command}: {peak}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_largest_carried_values_keep_to_the_budget() {
    let line = |at: usize| {
        format!("{{\"text\":\"pair {}\",\"page\":\"{}\"}}\n", at / 2, "x".repeat(12_000_000))
    };
    let sandbox = Sandbox::with("in.jsonl", String::from_iter((0..12).map(line)));
    for command in ["join", "dedup --format csv"] {
        let flags = "--carry page --memory 128M -w 2 --out out --overwrite";
        let peak = peak(&sandbox, &format!("{command} in.jsonl {flags}"));
        assert!((24 << 20..128 << 20).contains(&peak), "{command}: {peak}");
    }
}

#[test]
fn every_command_and_goal_keeps_to_its_memory_pool() {
    const SHARE: u64 = 400_000;
    let docs = [templates(1, 900), corpus(2, 1500)].concat();
    let docs = numbered(docs.into_iter().map(|(_, text)| text));
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs[400..]));
    sandbox.write("other.jsonl", jsonl(&docs[..400]));
    let (sets, containment) =
        ("--shingle word:2 --threshold 0.5", "--shingle word:2 --metric containment");
    let lines = [
        format!("join in.jsonl {SURE} --audit 20"),
        format!("join in.jsonl {SURE} --no-pairs --work-dir work"),
        format!("join in.jsonl {sets} --recall 1 --against other.jsonl --top 2"),
        format!("join in.jsonl {containment}"),
        format!("dedup in.jsonl {SURE}"),
        format!("dedup in.jsonl {sets} --recall 1 --strict"),
        format!("dedup in.jsonl {SURE} --against other.jsonl"),
        format!("dedup in.jsonl {containment}"),
        format!("dedup in.jsonl {SURE} --ignore-common 5%"),
        "dedup in.jsonl --metric tfidf".into(),
        "match in.jsonl --against other.jsonl --top 3".into(),
        "trim in.jsonl --min-words 4".into(),
        format!("dedup in.jsonl {SURE} --store nights"),
        "dedup other.jsonl --store nights".into(),
        format!("update store in.jsonl {SURE}"),
        "update store other.jsonl".into(),
        "export store".into(),
    ];
    for (number, line) in lines.iter().enumerate() {
        sandbox.ok(&format!("NEARJOIN_SPILL_BYTES={SHARE} {line} -w 2 --out out{number}"));
        let summary = sandbox.summary(&format!("out{number}"));
        let peak = summary["peak_reserved_bytes"].as_u64().unwrap();
        assert!(
            (SHARE / 8..=SHARE).contains(&peak) && summary["spilled_bytes"] != 0,
            "{line}: {peak}"
        );
    }
}
