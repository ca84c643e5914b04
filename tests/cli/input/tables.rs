//! The dialects of CSV and TSV.

use super::PAIR;
use crate::support::*;

#[test]
fn flags_override_what_is_detected() {
    let sandbox = Sandbox::with("bare.txt", "a\tx, y\nb\tz, w\nc\tx, y\n");
    assert_eq!(sandbox.run("join bare.txt --no-header --id 1 --field 2").rows(), PAIR);
    assert_eq!(
        sandbox.run("join bare.txt --no-header --field 2").rows(),
        ["bare.txt:1 bare.txt:3 1.0"]
    );
    sandbox.write("bare.tsv", sandbox.read("bare.txt"));
    sandbox.run("join bare.tsv").says(1, &["--field", "--no-header"]);
    sandbox.write("odd.csv", "id^text\na^~x^y~\nb^z\nc^x y\n");
    assert_eq!(sandbox.run("join odd.csv --delimiter ^ --quote ~").rows(), PAIR);
    sandbox.run("join odd.csv --delimiter ab").says(2, &["--delimiter"]);
    sandbox.write("column.tsv", "text\nwell, yes\nno\nwell, yes\n");
    assert_eq!(sandbox.run("join column.tsv").rows(), ["column.tsv:2 column.tsv:4 1.0"]);
}

#[test]
fn a_quote_that_may_join_rows_stops_the_run_wherever_it_stands() {
    let filler: String = (0..30_000).map(|row| format!("f{row}\tfiller{row}\n")).collect();
    for (before, last) in [("", "12\""), (&*filler, "12\""), (&*filler, "12\" long")] {
        let sandbox = Sandbox::with(
            "in.tsv",
            format!("id\ttext\n{before}x\t\"Wait\na\tsame\nc\tsame\ny\t{last}\n"),
        );
        sandbox.run("join in.tsv").says(1, &["4 lines", "--quote"]);
        assert_eq!(sandbox.run("join in.tsv --quote ''").rows(), PAIR);
        assert!(sandbox.run("join in.tsv --quote \"").rows().is_empty());
    }
}

#[test]
fn backslash_escapes_are_read_or_named() {
    let rows = "a,\"say \\\"hi\\\", c:\\\\\"\nb,other\nc,say hi c\n";
    let sandbox = Sandbox::with("spark.csv", format!("id,text\n{rows}"));
    assert_eq!(sandbox.run("join spark.csv").rows(), PAIR);
    sandbox.write("late.csv", format!("id,text\n{}{rows}", "filler,\n".repeat(40_000)));
    sandbox.run("join late.csv").says(1, &["late.csv:40002", "backslash"]);
}
