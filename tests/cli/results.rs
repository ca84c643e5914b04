//! The result directory, its formats, and the report.

use crate::support::*;

#[test]
fn a_finished_result_an_input_and_a_strangers_file_are_all_safe() {
    let sandbox = Sandbox::with("in/a.jsonl", jsonl(&numbered(["a", "a"])));
    sandbox.ok("join in --out out -w 3");
    sandbox.write("out/pairs/mine.txt", "mine");
    sandbox.run("join in --out out").says(1, &["--overwrite"]);
    sandbox.ok("join in --out out --overwrite --no-pairs");
    assert_eq!(sandbox.path("out/pairs").read_dir().unwrap().count(), 1);
    assert_eq!(sandbox.text("out/pairs/mine.txt"), "mine");
    for out in ["in/out", ".", "in"] {
        sandbox.run(&format!("dedup in --out {out}")).says(2, &["overlaps"]);
    }
}

#[test]
fn csv_guards_spreadsheets_and_parquet_is_exact() {
    let docs = [("=1+1".to_owned(), "a".to_owned()), ("-5".to_owned(), "a".to_owned())];
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    assert_eq!(sandbox.ok("join in.jsonl --format csv").stdout, "a,b,similarity\n'=1+1,-5,1.0\n");
    sandbox.out("join in.jsonl --format parquet -w 1 --skip-bad");
    let pairs = read_parquet(sandbox.read("out/pairs/part-00000.parquet"));
    assert_eq!(arrow_array::cast::as_string_array(pairs.column(0)).value(0), "=1+1");
    let rejected = read_parquet(sandbox.read("out/rejected/part-00000.parquet"));
    assert_eq!((rejected.num_rows(), rejected.schema().field(2).name().as_str()), (0, "reason"));
}

#[test]
fn the_report_shows_records_as_text_or_not_at_all() {
    let text = "<script>alert(1)</script> secret words that are long enough to pair up";
    let docs = [
        ("<img src=x>".to_owned(), format!("{text} cat")),
        ("b".to_owned(), format!("{text} dog")),
    ];
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    sandbox.write("in.jsonl.gz", gzip(jsonl(&docs)));
    for input in ["in.jsonl", "in.jsonl.gz"] {
        sandbox.out(&format!("join {input}"));
        let page = sandbox.text("out/report.html");
        assert!(
            page.contains("secret words")
                && page.contains("<mark>dog</mark>")
                && page.contains("&#60;img src=x&#62;")
        );
        assert!(
            !["<script", "<img", "http"]
                .iter()
                .any(|live| page.replace("http-equiv", "").contains(live))
        );
    }
    sandbox.out("dedup in.jsonl --no-excerpts");
    assert!(!sandbox.text("out/report.html").contains("secret"));
}

#[test]
fn the_report_calls_a_cluster_a_chain_only_where_all_its_pairs_were_sought() {
    let set = |start: usize| format!("{{\"text\":{:?}}}\n", Vec::from_iter(start..start + 10));
    let sandbox = Sandbox::with("chain.jsonl", (0..6).map(set).collect::<String>());
    sandbox.out("join chain.jsonl --bands 90 --rows 2");
    assert!(sandbox.text("out/report.html").contains(">a chain<"));

    let alike = |own: usize| format!("{{\"text\":[{own},50,51,52,53,54,55,56,57,58]}}\n");
    sandbox.write("train.jsonl", (1..9).map(alike).collect::<String>());
    sandbox.write("eval.jsonl", alike(0));
    assert_eq!(
        sandbox.out("join train.jsonl --against eval.jsonl --threshold 0.5")["clustered"],
        9
    );
    assert!(!sandbox.text("out/report.html").contains(">a chain<"));
}

#[test]
fn the_report_is_small_whatever_the_corpus() {
    let long = sentence(&mut rng(1), 20_000);
    let mut docs = corpus(1, 5000);
    docs.extend((0..30).map(|index| ("x".repeat(9999), format!("{long} {index}"))));
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    sandbox.out("join in.jsonl --shingle word:2 --threshold 0.5");
    let page = sandbox.text("out/report.html");
    assert!(page.len() < 200_000 && page.contains("a chain"), "{}", page.len());
}
