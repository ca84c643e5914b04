use std::fs::{self, File};
use std::io;
use std::path::Path;

use arrow_array::cast::AsArray;
use arrow_array::types::Float64Type;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::io::output::Cell::{Integer, Null, Number, Text};
use crate::io::output::{Cell, OutputFormat, ResultDir, ResultTable, Schema, TableWriter};

const FORMATS: [OutputFormat; 3] = [OutputFormat::Jsonl, OutputFormat::Csv, OutputFormat::Parquet];

type Pair = (String, String, f64);

fn read_pairs(path: &Path, format: OutputFormat) -> Vec<Pair> {
    let file = File::open(path).unwrap();
    match format {
        OutputFormat::Jsonl => {
            let pair = |row: Value| json!([row["a"], row["b"], row["similarity"]]);
            let text = io::read_to_string(file).unwrap();
            let rows = text.lines().map(|line| serde_json::from_str(line).unwrap());
            rows.map(|row| serde_json::from_value(pair(row)).unwrap()).collect()
        }
        OutputFormat::Csv => {
            csv::Reader::from_reader(file).deserialize().map(Result::unwrap).collect()
        }
        OutputFormat::Parquet => {
            let mut pairs = Vec::new();
            for batch in ParquetRecordBatchReaderBuilder::try_new(file).unwrap().build().unwrap() {
                let batch = batch.unwrap();
                let text = |name: &str, row| batch[name].as_string::<i32>().value(row).to_owned();
                let score = |row| batch["similarity"].as_primitive::<Float64Type>().value(row);
                pairs.extend((0..batch.num_rows()).map(|r| (text("a", r), text("b", r), score(r))));
            }
            pairs
        }
    }
}

fn text_of(table: ResultTable, format: OutputFormat, rows: &[&[Cell]]) -> String {
    let dir = tempdir().unwrap();
    let mut writer = ResultDir::new(dir.path(), format, "distance".into()).table(table, 0, true);
    rows.iter().for_each(|row| writer.row(row).unwrap());
    writer.finish().unwrap();
    fs::read_to_string(dir.path().join(table.directory()).join(format.part_name(0))).unwrap()
}

#[test]
fn every_format_reads_back_exactly() {
    let awkward =
        ["", "a,b", "\"", "say \"hi\"", "two\nlines\r\n", "\\", "\0\u{1b}", "日本", " x "];
    let pairs: Vec<Pair> = (1..100_000_u64)
        .map(|n| {
            let id = format!("{:x}", n.wrapping_mul(0x9e37_79b9_7f4a_7c15));
            (awkward[n as usize % awkward.len()].into(), id, 1.0 / n as f64)
        })
        .collect();
    for format in FORMATS {
        let dir = tempdir().unwrap();
        let result = ResultDir::new(dir.path(), format, "similarity".into());
        let mut writer = result.table(ResultTable::Pairs, 7, false);
        for (a, b, score) in &pairs {
            writer.row(&[Text(a), Text(b), Number(*score)]).unwrap();
        }
        assert_eq!(writer.finish().unwrap(), pairs.len() as u64);
        let part = dir.path().join("pairs").join(format.part_name(7));
        assert!(read_pairs(&part, format) == pairs, "{format:?}");
    }
}

#[test]
fn whole_numbers_stay_floats_and_nulls_stay_null() {
    let change: &[Cell] = &[Text("7"), Text("8"), Number(1.0), Integer(-1)];
    assert_eq!(
        text_of(ResultTable::PairChanges, OutputFormat::Jsonl, &[change]),
        "{\"a\":\"7\",\"b\":\"8\",\"distance\":1.0,\"diff\":-1}\n"
    );
    assert_eq!(
        text_of(ResultTable::PairChanges, OutputFormat::Csv, &[change]),
        "a,b,distance,diff\n7,8,1.0,-1\n"
    );
    let rejected: &[Cell] = &[Text("f"), Null, Text("")];
    assert_eq!(
        text_of(ResultTable::Rejected, OutputFormat::Jsonl, &[rejected]),
        "{\"file\":\"f\",\"line\":null,\"reason\":\"\"}\n"
    );
    assert_eq!(
        text_of(ResultTable::Rejected, OutputFormat::Csv, &[rejected]),
        "file,line,reason\nf,,\"\"\n"
    );
}

#[test]
fn csv_guards_formulas_but_not_numbers() {
    let cell = |id| {
        let text = text_of(ResultTable::Pairs, OutputFormat::Csv, &[&[Text(id), Null, Null]]);
        csv::Reader::from_reader(text.as_bytes()).records().next().unwrap().unwrap()[0].to_owned()
    };
    for id in ["=1+1", "+A1", "-2+3", "@x", "\tx", "\rx", "-", "-inf", "+NaN", "=\"a\",1", "\t1"] {
        assert_eq!(cell(id), format!("'{id}"));
    }
    for id in ["-5", "+1.5", "-1e-9", "-.5", "a=b", "'x"] {
        assert_eq!(cell(id), id);
    }
}

#[test]
fn an_empty_part_stays_only_in_an_empty_table() {
    for format in FORMATS {
        let dir = tempdir().unwrap();
        let result = ResultDir::new(dir.path(), format, "similarity".into());
        for (table, part) in
            [(ResultTable::Pairs, 0), (ResultTable::Pairs, 1), (ResultTable::Removed, 0)]
        {
            assert_eq!(result.table(table, part, part == 0).finish().unwrap(), 0);
        }
        let mut writer = result.table(ResultTable::Removed, 1, false);
        writer.row(&[Text("x"), Text("y"), Number(0.9)]).unwrap();
        writer.finish().unwrap();
        result.write_summary(&json!({})).unwrap();

        let part = |table: &str, part| dir.path().join(table).join(format.part_name(part));
        assert_eq!(read_pairs(&part("pairs", 0), format), []);
        assert!(!part("pairs", 1).exists() && part("removed", 1).exists());
        assert_eq!(part("removed", 0).exists(), format == OutputFormat::Parquet);
    }
    assert_eq!(text_of(ResultTable::Clusters, OutputFormat::Csv, &[]), "id,cluster,size\n");
}

fn write_many(writer: &mut TableWriter) -> crate::Result<()> {
    (1..200_000).try_for_each(|n| writer.row(&[Text("a"), Null, Number(1.0 / f64::from(n))]))
}

#[test]
fn a_closed_pipe_is_no_error() {
    for format in FORMATS {
        let (_, pipe) = io::pipe().unwrap();
        let mut writer = TableWriter::pipe(
            Schema::from("s").columns(ResultTable::Pairs),
            format,
            Box::new(pipe),
        );
        assert!(!writer.is_closed());
        write_many(&mut writer).unwrap();
        assert!(writer.is_closed(), "{format:?}");
        writer.finish().unwrap();
    }
}

#[test]
fn a_full_disk_is_named_with_its_remedy() {
    struct Full;
    impl io::Write for Full {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(io::ErrorKind::StorageFull.into())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    for format in FORMATS {
        let writer = || {
            TableWriter::pipe(Schema::from("s").columns(ResultTable::Pairs), format, Box::new(Full))
        };
        let mut short = writer();
        short.row(&[Null, Null, Null]).unwrap();
        for error in [write_many(&mut writer()).unwrap_err(), short.finish().unwrap_err()] {
            assert!(error.to_string().contains("free some space"), "{format:?}: {error}");
        }
    }
}
