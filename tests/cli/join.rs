use crate::support::*;

const LAYOUTS: [&str; 4] = ["-w 1", "-w 3", "-w 1 --processes 3", "-w 2 --processes 2"];

/// Each record is padded, so that a few hundred of them make many splits.
pub fn padded(docs: &[Doc]) -> String {
    jsonl(docs).replace("}\n", &format!(",\"pad\":\"{}\"}}\n", "x".repeat(3000)))
}

#[test]
fn every_layout_memory_and_processor_gives_the_naive_join() {
    let settings = ["", TINY, "NEARJOIN_SIMD=avx2", "NEARJOIN_SIMD=portable"];
    for seed in 0..4 {
        let docs = corpus(seed, 600);
        let (sandbox, pairs) = (Sandbox::with("in.jsonl", padded(&docs)), naive_pairs(&docs));
        for (layout, setting) in LAYOUTS.iter().zip(settings.iter().cycle().skip(seed as usize)) {
            let line = format!("{setting} join in.jsonl {SURE} {layout}");
            assert_eq!(sandbox.run(&line).rows(), pair_rows(&docs, &pairs), "{line}");
            let summary = sandbox.out(&line);
            assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &pairs)), "{line}");
            assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs), "{line}");
            assert_eq!(
                (&summary["documents"], &summary["pairs"]),
                (&600.into(), &pairs.len().into())
            );
            assert!(
                summary["documents_by_worker"].as_array().unwrap().iter().all(|count| count != 0)
            );
            assert_eq!(summary["spilled_bytes"] != 0, *setting == TINY);
            assert_eq!(summary["sent_bytes"] != 0, layout.contains("processes"));
            assert!(sandbox.out(&format!("{line} --no-pairs"))["pairs"].is_null());
            assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs), "{line}");
        }
    }
}

#[test]
fn the_planner_finds_the_naive_pairs_by_bands_or_by_comparing_all() {
    for (size, is_exhaustive) in [(12, true), (900, false)] {
        let docs = corpus(5, size);
        let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
        let summary =
            sandbox.out("join in.jsonl --shingle word:2 --threshold 0.5 --recall 0.9999999 -w 3");
        assert_eq!(summary["plan"]["rows"] == 0, is_exhaustive);
        assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &naive_pairs(&docs))));
    }
}

#[test]
fn against_pairs_only_across_the_sides() {
    let docs = corpus(6, 500);
    let sandbox = Sandbox::with("a.jsonl", padded(&docs[..300]));
    sandbox.write("b.jsonl", padded(&docs[300..]));
    let pairs: Vec<_> =
        naive_pairs(&docs).into_iter().filter(|&(a, b, _)| a < 300 && b >= 300).collect();
    for banding in [SURE, "--shingle word:2 --threshold 0.5 --bands 1 --rows 0"] {
        sandbox.out(&format!("join a.jsonl --against b.jsonl {banding} -w 3"));
        assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &pairs)));
        assert_eq!(sandbox.rows("out/clusters"), cluster_rows(&docs, &pairs));
    }
}

fn pairs_of(texts: &[&str], flags: &str) -> Vec<String> {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(texts)));
    let planned = sandbox.run(&format!("join in.jsonl {flags}")).rows();
    assert_eq!(sandbox.run(&format!("join in.jsonl {flags} --bands 60 --rows 1")).rows(), planned);
    planned
}

#[test]
fn unrelated_texts_never_match() {
    let none: [&[&str]; 3] = [
        &["cat", "dog", "", "", " ", " ", "!!!", "???"],
        &["ذهب الولد إلى المدرسة في الصباح الباكر", "السماء زرقاء والبحر هادئ هذا المساء تماما"],
        &["order 1001 shipped 3 items to 55 main", "order 2002 shipped 7 items to 81 main"],
    ];
    none.iter().for_each(|texts| assert_eq!(pairs_of(texts, ""), [""; 0]));
}

#[test]
fn chinese_with_one_character_inserted_matches() {
    let text: String = ('\u{4e00}'..).step_by(7).take(80).collect();
    let longer = format!("{}的{}", &text[..120], &text[120..]);
    assert_eq!(pairs_of(&[&text, &longer], ""), [format!("d0 d1 {:?}", 72.0 / 81.0)]);
}

#[test]
fn the_threshold_is_inclusive_and_may_be_one() {
    let texts = ["a b c d", "b c d e", "D, C, B; A!"];
    assert_eq!(
        pairs_of(&texts, "--shingle word:1 --threshold 0.6"),
        ["d0 d1 0.6", "d0 d2 1.0", "d1 d2 0.6"]
    );
    assert_eq!(pairs_of(&texts, "--shingle word:1 --threshold 0.61"), ["d0 d2 1.0"]);
    assert_eq!(pairs_of(&texts, "--shingle word:1 --threshold 1"), ["d0 d2 1.0"]);
}

#[test]
fn an_empty_file_succeeds() {
    let sandbox = Sandbox::with("in.jsonl", "");
    assert_eq!(sandbox.out("join in.jsonl --processes 2")["documents"], 0);
    assert!(sandbox.rows("out/pairs").is_empty() && sandbox.rows("out/clusters").is_empty());
}

#[test]
fn ids_are_kept_digit_for_digit_and_repeats_only_warn() {
    let lines = ["9007199254740992", "9007199254740993", "9007199254740993"]
        .map(|id| format!("{{\"id\":{id},\"text\":\"same\"}}\n"));
    let sandbox = Sandbox::with("in.jsonl", lines.concat());
    let run = sandbox.run("join in.jsonl");
    assert_eq!(run.rows()[0], "9007199254740992 9007199254740993 1.0");
    run.says(0, &["repeat", "--id ''", "3 documents, 3 pairs, 1 cluster"]);
    assert_eq!(sandbox.run("join in.jsonl --id ''").rows()[2], "in.jsonl:2 in.jsonl:3 1.0");
}

#[test]
fn positions_count_lines_across_splits() {
    let docs = corpus(7, 400);
    let sandbox = Sandbox::with("in.jsonl", padded(&docs).replace('\n', "\n\n"));
    let named: Vec<_> = (0..docs.len())
        .map(|index| (format!("in.jsonl:{}", 2 * index + 1), String::new()))
        .collect();
    assert_eq!(
        sandbox.run(&format!("join in.jsonl {SURE} --id '' -w 3")).rows(),
        pair_rows(&named, &naive_pairs(&docs))
    );
}

#[test]
fn a_long_chain_in_input_order_is_one_cluster() {
    let sets =
        (0..100_000).map(|start| format!("{{\"text\":{:?}}}\n", Vec::from_iter(start..start + 4)));
    let sandbox = Sandbox::with("in.jsonl", sets.collect::<String>());
    let summary = sandbox
        .out("NEARJOIN_SPILL_BYTES=3000000 join in.jsonl --threshold 0.6 --bands 24 --rows 1 -w 3");
    assert_eq!(
        [&summary["pairs"], &summary["clusters"], &summary["clustered"]],
        [99_999, 1, 100_000]
    );
}

#[test]
fn a_reader_that_closes_the_pipe_is_no_failure() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["same"; 300])));
    let mut child = sandbox.start("join in.jsonl");
    drop(child.stdout.take());
    Run::of(child).says(0, &[]);
}

#[test]
fn wrong_usage_exits_with_two_and_names_the_flag() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a"])));
    for (flags, word) in [
        ("--threshold 0", "--threshold"),
        ("--threshold 80", "--threshold"),
        ("--radius 2", "--threshold"),
        ("--metric l2", "--radius"),
        ("--metric lp:3 --radius 1", "lp:P"),
        ("--shingle line:2", "word:N"),
        ("--bands 2 --rows 9 --recall 0.99", "--recall"),
        ("--bands 100000 --rows 100", "too large"),
        ("--memory 127M", "128M"),
        ("-w 0", "1 or more"),
        ("-w 999 --memory 128M", "--memory"),
    ] {
        sandbox.run(&format!("join in.jsonl {flags}")).says(2, &[word]);
    }
}
