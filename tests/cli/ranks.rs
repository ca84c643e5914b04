//! What `--keep` makes of values, however they are spelt.

use std::sync::Arc;

use arrow_array::types::Int8Type;
use arrow_array::{ArrayRef, DictionaryArray, Int8Array, RecordBatch, StringArray};
use arrow_schema::{Field, Schema};
use parquet::arrow::ArrowWriter;

use crate::support::*;

/// A table of copies, whose ids count from 0.
fn copies(values: &[&str]) -> String {
    let row = |(id, value)| format!("{id}\tsame\t{value}\n");
    "id\ttext\tv\n".to_owned() + &values.iter().enumerate().map(row).collect::<String>()
}

#[track_caller]
fn winner(sandbox: &Sandbox, line: &str) -> String {
    sandbox.out(line);
    sandbox.rows("out/removed")[0].split(' ').nth(1).unwrap().into()
}

#[test]
fn values_rank_by_what_their_column_shows_them_to_mean() {
    // In each, the second value is the greatest and the third the least.
    for values in [
        ["NA", "120", "9", "", "\\N", "50"],
        ["N/A", "01/02/2024", "02/01/2024", "unknown", "28/01/2024", "null"],
        ["NA", "2/1/2024", "1/2/2024 9:30 PM", "1/28/2024", "2024-01-03", "1/2/2024 10:00 PM"],
        ["NA", "1 Feb 2024", "December 31st, 2023", "2024/01/15", "2024-01", "15.01.2024"],
        ["999", "1.234", "(5)", "12,5", "−3", "0"],
        ["999", "$1,234", "-$5", "$12.50", "about 9999", "0"],
        ["1.234", "1.5", "1.125", "NA", "1.3", "1.25"],
        ["NA", "True", "FALSE", "true", "false", ""],
        ["Alien", "Zulu", "12 Monkeys", "3 Musketeers", "Brazil", "Casino"],
    ] {
        let sandbox = Sandbox::with("in.tsv", copies(&values));
        assert_eq!(winner(&sandbox, "dedup in.tsv --keep max:v"), "1", "{values:?}");
        assert_eq!(winner(&sandbox, "dedup in.tsv --keep min:v"), "2", "{values:?}");
    }
    let record = |votes| format!("{{\"id\":{votes},\"text\":\"same\",\"v\":\"{votes}\"}}\n");
    let sandbox = Sandbox::with("in.jsonl", [9, 120].map(record).concat());
    assert_eq!(winner(&sandbox, "dedup in.jsonl --keep max:v"), "120");
}

#[test]
fn a_late_value_settles_a_column_for_every_process() {
    let sandbox =
        Sandbox::with("a.tsv", copies(&[&["02/01/2024"; 3000][..], &["01/02/2024"]].concat()));
    for (last, best) in [("28/01/2020", "3000"), ("01/28/2020", "0")] {
        sandbox.write("b.csv", format!("id,text,v\nlast,other,{last}\n"));
        assert_eq!(winner(&sandbox, "dedup a.tsv b.csv --keep max:v --processes 2"), best);
    }
}

#[test]
fn a_column_with_several_meanings_stops_the_run_or_warns() {
    let late_conflict = [&["28/01/2024"; 2500][..], &["02/01/2024", "01/28/2024"]].concat();
    for (values, code, words) in [
        (&["01/02/2024", "02/01/2024"][..], 1, &["in.tsv:2", "the day", "YYYY-MM-DD"]),
        (&["28/01/2024", "01/28/2024", "01/02/2024"], 1, &["in.tsv:4", "the day", "01/02/2024"]),
        (&late_conflict, 1, &["in.tsv:2503", "differ", "01/28/2024"]),
        (&["999", "1,234"], 1, &["in.tsv:3", "decimal", "1,234"]),
        (&["900 MB", "2 GB"], 1, &["in.tsv:3", "one unit", "2 GB"]),
        (&["999", "1.234"], 0, &["warning", "decimal point", "1.234"]),
        (&["9", "about 12"], 0, &["warning", "last", "about 12"]),
        (&["3. März 2024", "1. Mai 2024"], 0, &["warning", "letters", "Mai"]),
    ] {
        let sandbox = Sandbox::with("in.tsv", copies(values));
        let run = sandbox.run("dedup in.tsv --keep max:v --skip-bad --out out");
        run.says(code, &[&words[..], &["\"v\"", "--keep"]].concat());
    }
}

#[test]
fn a_later_rule_breaks_ties_and_flags_replace_a_job_files_rules() {
    let table = "id,text,v,w\na,same,ab,1\nb,same!!,a,9\nc,same,ab,2\nd,same!,ab,0\n";
    let sandbox = Sandbox::with("in.csv", table);
    sandbox.write("job.toml", "command = 'dedup'\ninput = 'in.csv'\nkeep = ['max:v', 'max:w']");
    for (line, best) in [
        ("dedup in.csv --keep max:v --keep longest", "d"),
        ("dedup in.csv --keep longest --keep max:v", "b"),
        ("dedup in.csv --keep max:v --keep first --keep max:w", "a"),
        ("dedup in.csv --keep max:v --keep max:w --processes 2", "c"),
        ("run job.toml", "c"),
        ("run job.toml --keep min:w", "d"),
    ] {
        assert_eq!(winner(&sandbox, line), best, "{line}");
    }
}

#[test]
fn ordered_categories_rank_in_their_order() {
    let write = |name: &str, labels: &[&str], keys: Vec<Option<i8>>, sandbox: &Sandbox| {
        let strings = |all: Vec<String>| Arc::new(StringArray::from(all)) as ArrayRef;
        let ids = strings((0..keys.len()).map(|row| format!("{name}{row}")).collect());
        let texts = strings(vec!["same".into(); keys.len()]);
        let labels = Arc::new(StringArray::from(labels.to_vec()));
        let sizes = Arc::new(DictionaryArray::<Int8Type>::new(Int8Array::from(keys), labels));
        let columns = vec![ids, texts, sizes];
        let field = |(name, column): (&str, &ArrayRef)| {
            Field::new(name, column.data_type().clone(), true).with_dict_is_ordered(true)
        };
        let fields = Vec::from_iter(["id", "text", "v"].into_iter().zip(&columns).map(field));
        let batch = RecordBatch::try_new(Arc::new(Schema::new(fields)), columns).unwrap();
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        writer.write(&batch).unwrap();
        sandbox.write(&format!("{name}.parquet"), writer.into_inner().unwrap());
        sandbox.write(&format!("{name}.arrow"), crate::input::round_trip::arrow_file(&batch, true));
    };
    let sandbox = Sandbox::new();
    write("a", &["low", "mid", "high"], vec![None, Some(0), Some(1), Some(2)], &sandbox);
    write("b", &["mid", "high"], vec![Some(0), Some(1)], &sandbox);
    write("c", &["high", "low"], vec![Some(0), Some(1)], &sandbox);
    for format in ["parquet", "arrow"] {
        let line = |rest: &str| format!("dedup {rest}").replace('*', format);
        assert_eq!(winner(&sandbox, &line("a.* --keep max:v")), "a3");
        assert_eq!(winner(&sandbox, &line("b.* a.* --keep min:v")), "a1");
        sandbox.write("plain.csv", "id,text,v\np0,same,low\n");
        assert_eq!(winner(&sandbox, &line("plain.csv b.* a.* --keep min:v")), "p0");
        sandbox.run(&line("a.* c.* --keep max:v --out other")).says(1, &["\"v\"", "categories"]);
    }
}
