use rand::RngExt;

use crate::support::*;

const LENGTH: usize = 24;

/// Bytes in small groups of near ones.
fn vectors(seed: u64, count: usize) -> Vec<Vec<u8>> {
    let (mut rng, mut all) = (rng(seed), Vec::<Vec<u8>>::new());
    for index in 0..count {
        let mut vector = if index % 3 == 0 {
            (0..LENGTH).map(|_| rng.random()).collect()
        } else {
            all[rng.random_range(0..index)].clone()
        };
        (0..rng.random_range(0..4))
            .for_each(|_| vector[rng.random_range(0..LENGTH)] ^= rng.random_range(0..64));
        all.push(vector);
    }
    all
}

fn score(metric: &str, a: &[u8], b: &[u8]) -> f64 {
    let sum = |term: &dyn Fn(f64, f64) -> f64| {
        a.iter().zip(b).map(|(&a, &b)| term(a.into(), b.into())).sum::<f64>()
    };
    let lp = |p: f64| sum(&|a, b| (a - b).abs().powf(p)).powf(1.0 / p);
    match metric {
        "cosine" => sum(&|a, b| a * b) / (sum(&|a, _| a * a) * sum(&|_, b| b * b)).sqrt(),
        "hamming" => sum(&|a, b| (a as u8 ^ b as u8).count_ones().into()),
        "l1" => lp(1.0),
        "l2" => lp(2.0),
        _ => lp(metric[3..].parse().unwrap()),
    }
}

fn lists(vectors: &[Vec<u8>]) -> String {
    vectors
        .iter()
        .enumerate()
        .map(|(index, vector)| format!("{{\"id\":\"{index:04}\",\"embedding\":{vector:?}}}\n"))
        .collect()
}

#[test]
fn every_metric_gives_the_brute_force_pairs_in_every_command() {
    let vectors = vectors(1, 500);
    let sandbox = Sandbox::with("in.jsonl", lists(&vectors));
    for (metric, limit) in [
        ("cosine", 0.998),
        ("hamming", 8.0),
        ("l1", 70.0),
        ("l2", 45.5),
        ("lp:0.5", 150.1),
        ("lp:1.5", 50.1),
    ] {
        let (flag, sign) = if metric == "cosine" { ("threshold", -1.0) } else { ("radius", 1.0) };
        let all = (0..500)
            .flat_map(|a| (a + 1..500).map(move |b| (a, b)))
            .map(|(a, b)| (a, b, score(metric, &vectors[a], &vectors[b])));
        let expected: Vec<Pair> = all.filter(|pair| sign * pair.2 <= sign * limit).collect();
        let flags = format!("--metric {metric} --{flag} {limit} --recall 0.9999999");
        let exhaustive = sandbox.run(&format!("join in.jsonl {flags} --bands 1 --rows 0")).rows();
        assert!(exhaustive.len() == expected.len() && expected.len() > 200, "{metric}");
        for (row, (a, b, score)) in exhaustive.iter().zip(expected) {
            let found: f64 = row.strip_prefix(&format!("{a:04} {b:04} ")).unwrap().parse().unwrap();
            assert!((found - score).abs() <= 1e-12 * score);
        }
        for (setting, more) in
            [("", ""), (TINY, "--rows 4 --processes 2"), ("NEARJOIN_SIMD=portable", "--rows 1")]
        {
            assert!(
                sandbox.run(&format!("{setting} join in.jsonl {flags} {more}")).rows()
                    == exhaustive,
                "{metric} {more}"
            );
        }
        let summary = sandbox.out(&format!("join in.jsonl {flags}"));
        let removed =
            sandbox.out(&format!("dedup in.jsonl {flags} --rows 1"))["removed"].as_u64().unwrap();
        assert_eq!(summary["clustered"], removed + summary["clusters"].as_u64().unwrap());
        sandbox.ok(&format!("update store-{metric} in.jsonl {flags}"));
        assert!(sandbox.run(&format!("export store-{metric}")).rows() == exhaustive);
    }
}

#[test]
fn every_type_and_layout_of_a_matrix_gives_the_same_rows() {
    let vectors = vectors(2, 300);
    let (flat, shape) = (vectors.concat(), (300, LENGTH));
    let each = |bytes: &dyn Fn(u8) -> Vec<u8>, numbers: &[u8]| {
        numbers.iter().flat_map(|&number| bytes(number)).collect::<Vec<_>>()
    };
    let single = |number: u8| f32::from(number).to_le_bytes().to_vec();
    let by_column: Vec<_> =
        (0..LENGTH).flat_map(|column| vectors.iter().map(move |vector| vector[column])).collect();
    let forms = [
        ("a.npy", npy("|u1", false, shape, &flat)),
        ("b.npy", npy("<f4", true, shape, &each(&single, &by_column))),
        (
            "c.npy",
            npy(
                ">f8",
                false,
                shape,
                &each(&|number| f64::from(number).to_be_bytes().to_vec(), &flat),
            ),
        ),
        (
            "d.npy",
            npy(
                "<f2",
                false,
                shape,
                &each(&|number| half::f16::from(number).to_le_bytes().to_vec(), &flat),
            ),
        ),
        (
            "e.npy.gz",
            gzip(npy(
                ">i4",
                false,
                shape,
                &each(&|number| i32::from(number).to_be_bytes().to_vec(), &flat),
            )),
        ),
        (
            "f.fvecs",
            vectors
                .iter()
                .flat_map(|vector| {
                    [(LENGTH as u32).to_le_bytes().to_vec(), each(&single, vector)].concat()
                })
                .collect(),
        ),
    ];
    let (sandbox, flags, mut results) =
        (Sandbox::new(), "--metric l2 --radius 45 --bands 3 --rows 4", Vec::new());
    for (name, bytes) in forms {
        sandbox.write(name, bytes);
        results.push(sandbox.ok(&format!("join {name} {flags}")).stdout.replace(name, ""));
        let removed = sandbox.out(&format!("dedup {name} {flags}"))["removed"].as_u64().unwrap();
        sandbox
            .run(&format!("join out/kept/{name} {flags}"))
            .says(0, &[&format!("{} documents, 0 pairs", 300 - removed)]);
    }
    assert!(
        results[0].contains("\"distance\"") && results.iter().all(|result| *result == results[0])
    );
}

#[test]
fn bits_may_be_packed_boolean_or_hex() {
    let sandbox = Sandbox::with("a.npy", npy("|u1", false, (1, 2), &[0xf0, 0x01]));
    sandbox.write(
        "b.npy",
        npy("|b1", false, (1, 16), &[1, 1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 1]),
    );
    sandbox.write("c.csv", "id,vector\nhex,F007\n");
    assert_eq!(
        sandbox.run("join a.npy b.npy c.csv --metric hamming --radius 1").rows(),
        ["a.npy[0] b.npy[0] 1.0", "b.npy[0] hex 1.0"]
    );
}

#[test]
fn bad_vectors_are_named_and_a_zero_has_no_cosine() {
    let sandbox = Sandbox::with(
        "in.jsonl",
        ["[1,2]", "[0,0]", "[0,0]", "[1,NaN]", "[1,2,3]", "[2e-200,4e-200]"]
            .map(|list| format!("{{\"vector\":{list}}}\n"))
            .concat(),
    );
    sandbox.run("join in.jsonl --metric cosine -w 1").says(1, &["in.jsonl:4", "NaN"]);
    let summary = sandbox.out("join in.jsonl --metric cosine --skip-bad --threshold 1");
    assert_eq!([&summary["empty"], &summary["rejected"], &summary["pairs"]], [2, 2, 1]);
    sandbox.write("cut.npy", npy("<f4", false, (3, 2), &[0; 20]));
    sandbox.run("join cut.npy --metric l2 --radius 1").says(1, &["cut.npy[2]", "cut off"]);
    sandbox.run("join cut.npy").says(1, &["--metric"]);
}

#[test]
fn a_blank_vector_is_empty_in_every_format() {
    let lines = ["[1,2]", r#""""#, r#"" \t""#].map(|value| format!("{{\"vector\":{value}}}\n"));
    let sandbox = Sandbox::with("in.jsonl", lines.concat());
    sandbox.write("in.csv", "id,vector\na,\"[1,2]\"\nb,\nc, \n");
    for input in ["in.jsonl", "in.csv"] {
        for metric in ["l2", "hamming"] {
            assert_eq!(
                sandbox.out(&format!("join {input} --metric {metric} --radius 1"))["empty"],
                2
            );
        }
    }
}

#[test]
fn any_and_nearest_keep_their_bounds() {
    let all = vectors(3, 1200);
    let (stored, queries) = all.split_at(1000);
    let sandbox = Sandbox::with("in.jsonl", lists(stored));
    sandbox.write("queries.jsonl", lists(queries));
    sandbox
        .ok("update store in.jsonl --metric l2 --radius 20 --ladder 3 --no-pairs --recall 0.9999");
    let [any, nearest] = ["any", "nearest"].map(|kind| {
        sandbox.ok(&format!("query store queries.jsonl --{kind} --epsilon 0.2")).json()
    });
    for ((query, any), nearest) in queries.iter().zip(any).zip(nearest) {
        let least = stored.iter().map(|vector| score("l2", query, vector)).fold(f64::MAX, f64::min);
        assert!(nearest["matches"][0]["distance"].as_f64().unwrap() <= 1.2 * least);
        assert!(
            any["matches"][0]["distance"]
                .as_f64()
                .map_or(least > 20.0, |distance| distance <= 24.0)
        );
    }
}

#[test]
fn vectors_in_a_narrow_cone_are_screened_with_the_stated_recall() {
    // All cosines are near 0.8, but for the vectors that are moved copies of the one before.
    let (mut rng, mut vectors) = (rng(1), Vec::<Vec<u8>>::new());
    for at in 0..6000 {
        let mut vector = Vec::from_iter((0..256).map(|_| rng.random_range(20..=255)));
        if at % 20 == 1 {
            vector[100..].copy_from_slice(&vectors[at - 1][100..]);
        }
        vectors.push(vector);
    }
    let sandbox = Sandbox::with("in.jsonl", lists(&vectors));
    for (metric, flag, limit, sign) in
        [("cosine", "threshold", 0.91, -1.0), ("l2", "radius", 1030.0, 1.0)]
    {
        let flags = format!("--metric {metric} --{flag} {limit}");
        let is_pair =
            |&at: &usize| sign * score(metric, &vectors[at - 1], &vectors[at]) <= sign * limit;
        let exact =
            Vec::from_iter((1..6000).filter(is_pair).map(|at| format!("{:04} {at:04}", at - 1)));
        let join = |more: &str| sandbox.ok(&format!("join in.jsonl {flags} {more}")).rows();
        let found = join("-w 1");
        let summary = sandbox.out(&format!("dedup in.jsonl {flags}"));
        assert!(summary["plan"]["rows"] == 0 && summary["plan"]["recall"] == 0.995, "{summary}");
        assert!(summary["candidates"].as_u64().unwrap() < 50_000 && exact.len() > 150);
        assert!(
            found.iter().all(|row| exact.iter().any(|pair| row.starts_with(pair)))
                && 100 * found.len() >= 99 * exact.len()
        );
        assert!(summary["removed"] == found.len() && join("-w 2 --processes 2") == found);
    }
}
