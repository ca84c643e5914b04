use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use super::checks;

const TEXT: &str = "[a-cnt\"\\\\/\n\r\t ,;\\[\\]{}é中😀\u{1}\u{8}]{0,90}";

fn values() -> impl Strategy<Value = Value> {
    let leaves = prop_oneof![
        TEXT.prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<bool>().prop_map(Value::from)
    ];
    leaves.prop_recursive(3, 24, 4, |inner| {
        prop_oneof![
            vec(inner.clone(), 0..4).prop_map(Value::from),
            btree_map("[a-c.é\"]{0,3}", inner, 0..4).prop_map(Value::from_iter)
        ]
    })
}

/// Returns three versions of `bytes`: truncated, with one byte changed, and intact.
fn with_damage(bytes: Vec<u8>, at: usize, byte: u8) -> [Vec<u8>; 3] {
    let (mut changed, at) = (bytes.clone(), at % bytes.len());
    changed[at] = byte;
    [bytes[..at].to_vec(), changed, bytes]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(2), ..Default::default() })]

    #[test]
    fn json_agrees_with_serde(value in values(), pretty: bool, at: usize, byte in 0..128u8) {
        let text = if pretty { format!("{value:#}") } else { value.to_string() };
        with_damage(text.into(), at, byte).iter().for_each(|bytes| checks::json(bytes));
    }

    #[test]
    fn arrays_agree_with_serde(elements in vec(values(), 0..5), at: usize, byte: u8) {
        with_damage(format!("{:#}", Value::from(elements)).into(), at, byte).iter().for_each(|bytes| checks::array(bytes));
    }

    #[test]
    fn tables_agree_with_the_csv_crate(rows in vec([TEXT, "x.{0,9}"], 0..6), delimiter in 0..3usize, crlf: bool, at: usize, byte: u8) {
        let ending = if crlf { csv::Terminator::CRLF } else { csv::Terminator::Any(b'\n') };
        let mut writer = csv::WriterBuilder::new().delimiter(b",;\t"[delimiter]).terminator(ending).from_writer(Vec::new());
        writer.write_record(["id", "text"]).unwrap();
        rows.iter().for_each(|row| writer.write_record(row).unwrap());
        let [.., whole] = with_damage(writer.into_inner().unwrap(), at, byte).map(|bytes| checks::csv(&bytes));
        prop_assert_eq!(whole, rows.into_iter().map(|row| row.map(String::into_bytes).to_vec()).collect::<Vec<_>>());
    }

    #[test]
    fn outlines_agree_with_serde(members in btree_map(TEXT, values(), 0..4), at: usize, byte: u8) {
        with_damage(format!("{:#}", Value::from_iter(members)).into(), at, byte).iter().for_each(|bytes| checks::outline(bytes));
    }

    #[test]
    fn web_archives_give_back_their_bodies(bodies in vec(TEXT, 1..5), at: usize, byte: u8) {
        let record = |body: &String| format!("WARC/1.0\r\nContent-Length: {}\r\n\r\n{body}\r\n\r\n", body.len());
        let [.., whole] = with_damage(bodies.iter().map(record).collect::<String>().into(), at, byte).map(|bytes| checks::warc(&bytes).concat());
        prop_assert_eq!(whole, bodies.concat().into_bytes());
    }

    #[test]
    fn any_cell_can_be_tried(text in "([-+]?[0-9]{0,3}(\\.[0-9]{0,3})?(e-?[0-9])?\\|){2}|[\\[\\]0-2 ,.*|a:-]{0,12}") {
        checks::cell(text.trim_end_matches('|').as_bytes());
    }

    #[test]
    fn damaged_footers_and_indexes_never_panic(at: usize, byte: u8) {
        let column: arrow_array::ArrayRef = std::sync::Arc::new(arrow_array::StringArray::from(vec!["a"]));
        let batch = arrow_array::RecordBatch::try_from_iter([("text", column)]).unwrap();
        let mut stream = arrow_ipc::writer::StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
        stream.write(&batch).unwrap();
        with_damage(stream.into_inner().unwrap(), at, byte).iter().for_each(|bytes| checks::arrow(bytes));
        let empty = parquet::arrow::ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
        with_damage(empty.into_inner().unwrap().split_off(4), at, byte).iter().for_each(|bytes| checks::thrift(bytes));
    }

    #[test]
    fn damaged_matrices_never_panic(kind in "[<>|](f2|f4|f8|u1|b1|i8)", body in vec(any::<u8>(), 0..99), at in 0..70usize, byte: u8) {
        let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': (3, 2), }}\n");
        let bytes = [super::npy::MAGIC, &[1, 0, header.len() as u8, 0], header.as_bytes(), &body].concat();
        prop_assert_eq!(super::npy::parse(&bytes, crate::metric::Shape::Vector).unwrap().columns, 2);
        with_damage(bytes, at, byte).iter().for_each(|bytes| checks::matrix(bytes));
    }
}

#[test]
fn a_byte_order_mark_after_the_header_is_part_of_its_cell() {
    assert_eq!(checks::csv("text\n\u{feff}\n\n1".as_bytes()), [["\u{feff}".as_bytes()], [b"1"]]);
}
