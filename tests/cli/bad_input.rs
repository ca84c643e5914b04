//! Bad input stops the run with its place, its cause and a remedy, or is listed under `--skip-bad`.

use crate::join::padded;
use crate::support::*;

#[test]
fn each_fault_is_named_or_listed() {
    let good = jsonl(&numbered(["one", "two"]));
    let with = |line: &[u8]| [good.as_bytes(), line, b"\n", good.as_bytes()].concat();
    let cut = |mut bytes: Vec<u8>| {
        bytes.truncate(bytes.len() - 6);
        bytes
    };
    let faults: [(&str, Vec<u8>, &[&str], u64); 13] = [
        (
            "torn.jsonl",
            with(br#"{"text":"thr"#),
            &["torn.jsonl:3", "ends too soon", "--skip-bad"],
            1,
        ),
        (
            "latin.jsonl",
            with(b"{\"text\":\"caf\xe9\"}"),
            &["latin.jsonl:3", "UTF-8", "--encoding"],
            1,
        ),
        ("type.jsonl", with(br#"{"text":7}"#), &["type.jsonl:3", "a number", "--field"], 1),
        ("id.jsonl", with(br#"{"id":[],"text":"a"}"#), &["id.jsonl:3", "--id"], 1),
        (
            "deep.jsonl",
            with(format!("{{\"a\":{}", "[".repeat(99_999)).as_bytes()),
            &["deep.jsonl:3", "nesting"],
            1,
        ),
        (
            "field.jsonl",
            good.replace("text", "body").into(),
            &["field.jsonl", "\"id\", \"body\"", "--field"],
            2,
        ),
        ("field.csv", "id,body\n1,a\n".into(), &["field.csv", "\"id\", \"body\"", "--field"], 1),
        ("ragged.csv", "id,text\n1,\"a\nb\"\n2,b,c\n3,d\n".into(), &["ragged.csv:4", "3 cells"], 1),
        ("quote.csv", "id,text\n1,a\n2,\"b\n".into(), &["quote.csv:3", "never closed"], 1),
        ("cut.jsonl.gz", cut(gzip(&good)), &["cut.jsonl.gz", "cut off"], 1),
        ("cut.jsonl.zst", cut(zstd(&good)), &["cut.jsonl.zst", "cut off"], 1),
        ("cut.json", "[{\"text\":\"a\"},\n{\"te".into(), &["cut.json:2", "cut off"], 1),
        ("cut.parquet", "PAR1\x15 and no more".into(), &["cut.parquet", "cut off"], 1),
    ];
    let sandbox = Sandbox::with("good.jsonl", &good);
    for (name, bytes, words, rejected) in faults {
        sandbox.write(name, bytes);
        sandbox.run(&format!("join {name} --out failed")).says(1, words);
        assert!(!sandbox.path("failed/summary.json").exists());
        assert_eq!(
            sandbox.out(&format!("dedup {name} good.jsonl --skip-bad"))["rejected"],
            rejected,
            "{name}"
        );
        assert!(sandbox.rows("out/rejected")[0].starts_with(name));
    }
    sandbox.run("join absent.jsonl").says(1, &["absent.jsonl", "check the path"]);
    sandbox.run("join *.nothing").says(1, &["*.nothing", "no file matches"]);
}

#[test]
fn a_fault_deep_in_a_file_has_its_true_line_in_every_layout() {
    let docs = corpus(1, 900);
    let sandbox = Sandbox::with(
        "in.jsonl",
        format!("{}oops\n{}", padded(&docs[..700]), padded(&docs[700..])),
    );
    for layout in ["-w 1", "-w 4", "--processes 3"] {
        let run = sandbox.run(&format!("join in.jsonl {layout}"));
        run.says(1, &["in.jsonl:701"]);
        assert_eq!((run.stderr.lines().count(), &*run.stdout), (1, ""));
        assert_eq!(sandbox.out(&format!("join in.jsonl {layout} --skip-bad"))["documents"], 900);
        assert!(sandbox.rows("out/rejected")[0].starts_with("in.jsonl 701 "));
    }
}

#[test]
fn what_a_file_says_cannot_steer_the_terminal() {
    let sandbox = Sandbox::with("a\u{1b}[2J.jsonl", "{\"\\u001b[2J\":1}");
    let run = sandbox.run("join .");
    run.says(1, &["[2J"]);
    assert!(!run.stderr.contains('\u{1b}'));
}
