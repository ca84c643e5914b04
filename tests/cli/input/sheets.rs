//! Which sheet of a workbook is read, what its cells say, and what its copy holds.

use std::io::Cursor;

use calamine::{CellErrorType, Data, Reader};
use rust_xlsxwriter::{Chart, ChartType, Format, Workbook};

use super::archives::zip;
use super::{PAIR, docs};
use crate::support::*;

/// A workbook whose one sheet has this XML for its rows. Style 1 is `00000`, and style 2 a date.
fn with_rows(rows: &str) -> Vec<u8> {
    let mut book = Workbook::new();
    let sheet = book.add_worksheet().set_name("R&D").unwrap();
    for (format, column) in ["00000", "d/m/yy"].into_iter().zip(0..) {
        sheet.write_with_format(0, column, 1, &Format::new().set_num_format(format)).unwrap();
    }
    let mut parts = zip::ZipArchive::new(Cursor::new(book.save_to_buffer().unwrap())).unwrap();
    let parts = Vec::from_iter((0..parts.len()).map(|at| {
        let part = parts.by_index(at).unwrap();
        let name = part.name().unwrap().to_string();
        match name.ends_with("sheet1.xml") {
            true => (name, format!("<worksheet><sheetData>{rows}</sheetData></worksheet>")),
            false => (name, std::io::read_to_string(part).unwrap()),
        }
    }));
    zip(&Vec::from_iter(parts.iter().map(|(name, xml)| (&**name, xml.as_bytes()))))
}

fn text_cell(text: &str) -> String {
    format!("<c t='inlineStr'><is><t xml:space='preserve'>{text}</t></is></c>")
}

#[test]
fn the_first_visible_sheet_with_cells_is_read_and_the_others_are_named() {
    let mut book = Workbook::new();
    let mut chart = Chart::new(ChartType::Bar);
    chart.add_series().set_values("Final!$A$1:$A$2");
    book.add_chartsheet().insert_chart(0, 0, &chart).unwrap();
    book.add_worksheet().set_name("Blank").unwrap();
    for (name, count) in [("Draft", 1), ("Final", 4), ("June", 2)] {
        let sheet = book.add_worksheet().set_name(name).unwrap().set_hidden(name == "Draft");
        sheet.write_row(0, 0, ["id", "text"]).unwrap();
        for ((id, text), row) in docs().into_iter().zip(1..=count) {
            sheet.write_row(row, 0, [id, text]).unwrap();
        }
    }
    let sandbox = Sandbox::with("in.xlsx", book.save_to_buffer().unwrap());
    let run = sandbox.run("join in.xlsx");
    assert_eq!(run.rows(), PAIR);
    run.says(0, &[r#"in.xlsx: read the sheet "Final" and left out ["June", "Draft"]; --sheet"#]);
    let run = sandbox.run("join in.xlsx --sheet draft");
    assert!(run.rows().is_empty() && !run.stderr.contains("June"));
}

#[test]
fn numbers_keep_their_digits_and_leading_zeros_when_read_and_when_copied() {
    let row = |id: &str, text, zip| {
        format!("<row><c><v>{id}</v></c>{}<c/><c s='1'><v>{zip}</v></c></row>", text_cell(text))
    };
    let rows = [
        format!("<row>{}</row>", ["id", "text", "", "zip"].map(text_cell).concat()),
        row("1234567890123456781", "same", 2134),
        row("1234567890123456782", "same", 2134),
        row("1.5E+17", "other", 501),
    ];
    let sandbox = Sandbox::with("in.xlsx", with_rows(&rows.concat()));
    sandbox.write("shops.csv", "id,text,zip\na,same,02134\nb,other,00501\n");
    sandbox.out("dedup in.xlsx");
    assert_eq!(sandbox.rows("out/removed"), ["1234567890123456782 1234567890123456781 1.0"]);
    assert_eq!(
        sandbox.run("join out/kept/in.xlsx --against shops.csv --group zip").rows(),
        ["1234567890123456781 a 1.0", "150000000000000000 b 1.0"]
    );
}

#[test]
fn every_kind_of_cell_is_copied_as_it_is() {
    let cells = [
        text_cell(" =A1 &lt;&amp;> _x0001_ _x005F_x0041_\t&#13;\n"),
        "<c t='e'><f>1/0</f><v>#DIV/0!</v></c><c t='d'><v>2024-05-01T09:30:00</v></c>".into(),
        "<c t='b'><v>1</v></c><c s='2'><v>45000.25</v></c><c r='AB2'><v>0.1</v></c>".into(),
    ];
    let rows = format!("<row>{}</row><row>{}</row>", text_cell("text"), cells.concat());
    let sandbox = Sandbox::with("in.xlsx", with_rows(&rows));
    sandbox.out("dedup in.xlsx");
    let [before, after] = ["in.xlsx", "out/kept/in.xlsx"].map(|path| {
        let mut book: calamine::Xlsx<_> = calamine::open_workbook(sandbox.path(path)).unwrap();
        book.worksheet_range("R&D").unwrap()
    });
    assert_eq!(Vec::from_iter(after.used_cells()), Vec::from_iter(before.used_cells()));
    assert_eq!(after[(1, 0)], Data::String(" =A1 <&> \u{1} _x0041_\t\r\n".into()));
    assert_eq!(after[(1, 1)], Data::Error(CellErrorType::Div0));
}

#[test]
fn a_store_keeps_the_spelling_of_ids_that_it_was_made_with() {
    let header = ["id", "text"].map(text_cell).concat();
    let rows = format!("<row>{header}</row><row><c s='1'><v>7</v></c>{}</row>", text_cell("new"));
    let sandbox = Sandbox::with("in.xlsx", with_rows(&rows));
    sandbox.import("tests/fixtures/store-1", "old");
    for (store, id) in [("old", "7"), ("new", "00007")] {
        sandbox.out(&format!("update {store} in.xlsx"));
        let answers = sandbox.ok(&format!("query {store} --text new")).json();
        assert_eq!(answers[0]["matches"][0]["id"], id);
    }
}
