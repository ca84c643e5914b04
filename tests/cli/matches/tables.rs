//! What `match` compares where it is not told, and what it refuses.

use crate::support::*;

fn shop() -> Sandbox {
    let sandbox = Sandbox::with(
        "a.csv",
        ",ID,sku,name,land\n0,k,X-17,Steel kettle,de\n1,s,X-18,Straße map,de\n2,z,Q9,zzz,fr\n",
    );
    let other = [
        r#"{"id":7,"title":"strasse map","price":3.5,"tags":["paper"],"land":"de"}"#,
        r#"{"id":8,"title":"steel kettle 1.5","price":null,"tags":[],"land":"de"}"#,
    ];
    sandbox.write("b.jsonl", other.join("\n"));
    sandbox
}

fn likely(run: &Run) -> Vec<String> {
    let rows = run.json().into_iter().filter(|row| row["likely"] == true);
    rows.map(|row| format!("{}{}", row["a"].as_str().unwrap(), row["b"].as_str().unwrap()))
        .collect()
}

#[test]
fn all_columns_but_ids_and_groups_are_compared_and_words_lead() {
    let run =
        shop().run("match a.csv --against b.jsonl --group land --carry sku --against-carry price");
    run.says(
        0,
        &[r#"the columns ["name", "sku"] with ["title", "price", "tags"]"#, "2 pairs, 2 likely"],
    );
    assert_eq!(likely(&run), ["k8", "s7"]);
    assert_eq!([&run.json()[1]["a_sku"], &run.json()[1]["b_price"]], ["X-18", "3.5"]);
}

#[test]
fn a_field_that_weighs_nothing_is_as_one_that_is_not_named() {
    let sandbox = shop();
    let named =
        sandbox.ok("match a.csv --field name --against b.jsonl --against-field title").rows();
    let weights = ["sku", "land", "price", "tags"].map(|it| format!("--weight {it}=0")).join(" ");
    assert_eq!(sandbox.ok(&format!("match a.csv {weights} --against b.jsonl")).rows(), named);
    assert_eq!(named[1], "s 7 1.0 1 true true");
}

#[test]
fn vectors_get_the_cosine_and_texts_their_own_column() {
    let sandbox = Sandbox::with(
        "v.jsonl",
        "{\"name\":\"a\",\"embedding\":[1,0]}\n{\"name\":\"a\",\"embedding\":[-1,0]}",
    );
    sandbox.write("v.csv", "point,text\n\"[1.0, 0]\",red\n\"[0.0, 2]\",red");
    for (input, metric, score) in [
        ("v.jsonl", "cosine", -1.0),
        ("v.jsonl --field embedding", "cosine", -1.0),
        ("v.jsonl --field name", "tfidf", 1.0),
        ("v.csv --field point", "cosine", 0.0),
        ("v.csv", "tfidf", 1.0),
        ("v.csv --metric exact", "exact", 1.0),
    ] {
        assert_eq!(sandbox.ok(&format!("match {input}")).json()[0]["similarity"], score, "{input}");
        assert_eq!(sandbox.out(&format!("match {input}"))["settings"]["metric"], metric);
    }
    sandbox.run("match v.jsonl --fold accents").says(2, &["--fold", "cosine"]);
}

#[test]
fn what_has_no_meaning_is_refused() {
    let sandbox = shop();
    for (line, words) in [
        ("match a.csv --metric containment", "use join with --top"),
        ("match a.csv --radius 2", "takes --threshold"),
        ("match a.csv --weight colour=2", r#"["name", "sku", "land"]"#),
        ("match a.csv --weight name=-1", "must be a field, = and a number"),
        ("match a.csv --field name --weight name=0", "leaves nothing"),
        ("join a.csv --field name --weight name=2", "it is for tfidf"),
        ("join a.csv --metric tfidf --bands 3", "without bands"),
        ("update store a.csv --metric tfidf", "has none"),
    ] {
        sandbox.run(line).says(2, &[words]);
    }
    sandbox.run("match a.csv --top 2 --max-pairs 1").says(1, &["--max-pairs"]);
}

#[test]
fn a_side_with_no_records_has_no_pairs() {
    let sandbox = shop();
    sandbox.write("none.csv", "id,name\n");
    for sides in ["a.csv --against none.csv", "none.csv --against a.csv", "none.csv"] {
        assert_eq!(sandbox.out(&format!("match {sides}"))["pairs"], 0);
    }
}

#[test]
fn compare_counts_holders_among_its_two_texts() {
    let (rare, run) = (1.0 + 1.5f64.ln(), Sandbox::new().ok("compare 'a b' 'a c' --metric tfidf"));
    assert!((run.json()[0].as_f64().unwrap() - 1.0 / (1.0 + rare * rare)).abs() < 1e-9);
}

#[test]
fn a_join_of_short_texts_names_match() {
    let sandbox = shop();
    sandbox.run("join a.csv --field name").says(0, &["100.0% of the texts", "nearjoin match"]);
    for flags in ["--shingle char:3", "--threshold 1", "--metric tfidf"] {
        assert!(!sandbox.ok(&format!("join a.csv --field name {flags}")).stderr.contains("match"));
    }
}
