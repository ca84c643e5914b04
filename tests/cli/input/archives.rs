//! Archives as directories, and the limits on what is unpacked.

use std::io::{Cursor, Write};

use super::round_trip::xz;
use super::{PAIR, docs};
use crate::support::*;

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

pub fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_ustar();
        // The library's own way to set a name refuses one that leads outside.
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_size(bytes.len() as u64);
        header.set_cksum();
        archive.append(&header, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

#[test]
fn no_name_of_a_member_leads_outside_kept() {
    let sandbox = Sandbox::new();
    let members: [(_, &[u8]); 4] = [
        ("../../up.txt", b"a"),
        ("/no-such-directory/rooted.txt", b"b"),
        ("up.txt", b"c"),
        ("__MACOSX/x", b"a"),
    ];
    for (name, bytes) in [("in.zip", zip(&members)), ("in.tar", tar(&members))] {
        sandbox.write(name, bytes);
        assert_eq!(sandbox.out(&format!("dedup {name}"))["documents"], 3);
        let files = walkdir::WalkDir::new(sandbox.path("")).into_iter().map(Result::unwrap);
        let texts: Vec<_> = files
            .map(|file| file.into_path())
            .filter(|path| path.extension() == Some("txt".as_ref()))
            .collect();
        assert!(
            texts.len() == 3 && texts.iter().all(|path| path.starts_with(sandbox.path("out/kept"))),
            "{texts:?}"
        );
    }
}

#[test]
fn archives_in_a_directory_are_input_unless_they_lie_among_documents() {
    let sandbox = Sandbox::with("in/0.tar", tar(&[("a.jsonl", jsonl(&docs()[..2]).as_bytes())]));
    sandbox.write(
        "in/1.zip",
        zip(&[("a.jsonl", jsonl(&docs()[2..]).as_bytes()), ("old.zip", &zip(&[]))]),
    );
    let run = sandbox.run("join in");
    assert_eq!(run.rows(), PAIR);
    run.says(0, &["old.zip"]);
    sandbox.out("dedup in");
    assert_eq!(sandbox.text("out/kept/1.zip/a.jsonl"), jsonl(&docs()[3..]));
    sandbox.write("in/x.txt", "same");
    sandbox.write("in/y.txt", "same");
    let run = sandbox.run("join in");
    assert_eq!(run.rows(), ["in/x.txt in/y.txt 1.0"]);
    run.says(0, &["0.tar", "1.zip"]);
}

#[test]
fn what_unpacks_past_the_limit_is_refused() {
    let mut claims_much = zip(&[("a.txt", b"a")]);
    let entry = memchr::memmem::find(&claims_much, b"PK\x01\x02").unwrap();
    claims_much[entry + 24..][..4].copy_from_slice(&(1u32 << 30).to_le_bytes());
    let sandbox = Sandbox::with("in.zip", claims_much);
    sandbox.run("join in.zip").says(1, &["in.zip", "256M", "limit"]);
    let zeros = zstd(vec![0; 16 << 20]).repeat(1000);
    sandbox.write("in.tar.zst", [zstd(tar(&[("a.txt", b"a")])), zeros].concat());
    sandbox.run("join in.tar.zst").says(1, &["in.tar.zst", "limit"]);
}

#[test]
fn a_window_too_large_names_the_memory_that_it_needs() {
    let mut long = zstd::Encoder::new(Vec::new(), 1).unwrap();
    long.window_log(28).unwrap();
    long.write_all(jsonl(&docs()).as_bytes()).unwrap();
    long.flush().unwrap();
    let sandbox = Sandbox::with("in.jsonl.zst", long.finish().unwrap());
    sandbox.write("in.jsonl.xz", xz(jsonl(&docs()).as_bytes(), 8));
    for name in ["in.jsonl.zst", "in.jsonl.xz"] {
        let run = sandbox.run(&format!("join {name} -w 1 --memory 128M --skip-bad --out out"));
        run.says(1, &[name, "window needs --memory"]);
        let memory =
            run.stderr.split_whitespace().skip_while(|&word| word != "--memory").nth(1).unwrap();
        assert_eq!(sandbox.run(&format!("join {name} -w 1 --memory {memory}")).rows(), PAIR);
    }
}

#[test]
fn a_tar_is_read_as_unpacking_leaves_it_and_only_if_it_is_whole() {
    let (early, late, all) = (jsonl(&docs()[..2]), jsonl(&docs()[2..]), jsonl(&docs()));
    let (early, late) = (("a.jsonl", early.as_bytes()), ("b.jsonl", late.as_bytes()));
    let sandbox = Sandbox::with("newer.tar", tar(&[early, ("./a.jsonl", all.as_bytes())]));
    sandbox.write("joined.tar", [tar(&[early]), tar(&[late])].concat());
    sandbox.write("padded.tar", [tar(&[early, late]), vec![7; 700]].concat());
    for name in ["newer.tar", "joined.tar", "padded.tar"] {
        assert_eq!(sandbox.run(&format!("join {name}")).rows(), PAIR, "{name}");
    }
    for end in [1024, 2048] {
        sandbox.write("cut.tar", &tar(&[early, late])[..end]);
        sandbox.run("join cut.tar").says(1, &["cut.tar", "cut off", "no end mark"]);
    }
}

#[test]
fn a_zip_is_read_or_refused_by_the_name_of_its_method() {
    let with_method = |method: u8| {
        let mut bytes = zip(&[("a.jsonl", jsonl(&docs()).as_bytes())]);
        let entry = memchr::memmem::find(&bytes, b"PK\x01\x02").unwrap();
        (bytes[8], bytes[entry + 10]) = (method, method);
        Sandbox::with("in.zip", bytes).run("join in.zip")
    };
    // Deflate with no match of 258 bytes is also Deflate64.
    assert_eq!(with_method(9).rows(), PAIR);
    with_method(14).says(1, &["in.zip: it was packed with LZMA; unpack it"]);
}

#[test]
fn a_zstd_dictionary_is_taken_from_the_first_frame_or_asked_for() {
    let dictionary = jsonl(&docs()).into_bytes();
    let mut packer = zstd::bulk::Compressor::with_dictionary(3, &dictionary).unwrap();
    let frames = Vec::from_iter(
        docs().chunks(1).flat_map(|doc| packer.compress(jsonl(doc).as_bytes()).unwrap()),
    );
    // An empty frame that names the dictionary 7.
    let sandbox = Sandbox::with("bare.jsonl.zst", b"\x28\xb5\x2f\xfd\x01\0\x07\x01\0\0");
    sandbox.run("join bare.jsonl.zst").says(1, &["needs a zstd dictionary"]);
    for stored in [zstd(&dictionary), dictionary] {
        let header = [0x184d_2a5d, stored.len() as u32].map(u32::to_le_bytes).concat();
        let whole = [header, stored, frames.clone()].concat();
        sandbox.write("in.jsonl.zst", &whole);
        assert_eq!(sandbox.run("join in.jsonl.zst").rows(), PAIR);
        sandbox.write("in.jsonl.zst", &whole[..30]);
        sandbox.run("join in.jsonl.zst").says(1, &["cut off"]);
    }
}
