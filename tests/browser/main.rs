//! The report, as Chromium lays it out. `CHROMIUM` names the browser if it is not `chromium`.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

const MARKUP: &str = "<img src=x onerror=alert(1)></pre><script>alert(2)</script>";

/// Chains of small edits, with markup and with names and words too long for a phone.
fn corpus() -> String {
    let mut lines = String::new();
    for (family, edit) in (0..12).flat_map(|family| (0..=family).map(move |edit| (family, edit))) {
        let words: Vec<_> = (edit..edit + 40 + family).map(|n| format!("f{family}w{n}")).collect();
        let id = format!("{MARKUP}{}-{family}-{edit}", "unbroken".repeat(12));
        let text = format!("{MARKUP} {} {}", "x".repeat(200), words.join(" "));
        writeln!(lines, "{}", json!({"id": id, "text": text})).unwrap();
    }
    lines + "torn\n"
}

/// What `probe.html` measures of `out/report.html`, for each width and colour scheme.
fn probe(directory: &Path) -> Vec<Value> {
    fs::write(directory.join("probe.html"), include_str!("probe.html")).unwrap();
    let mut browser = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]);
    // SAFETY: it takes no arguments and cannot fail.
    if unsafe { libc::geteuid() } == 0 {
        browser.arg("--no-sandbox");
    }
    browser.arg(format!("--user-data-dir={}", directory.join("profile").display()));
    browser.arg(format!("file://{}", directory.join("probe.html").display()));
    let output = browser.output().expect("install Chromium, or name it in CHROMIUM");
    let page = String::from_utf8(output.stdout).unwrap();
    let found = page.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    let (found, _) = found.unwrap_or_else(|| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    serde_json::from_str(found).unwrap()
}

#[test]
fn the_report_reads_well_on_any_screen_and_runs_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let name = format!("{}.jsonl", "long".repeat(30));
    fs::write(directory.path().join(&name), corpus()).unwrap();
    let mut join = Command::new(env!("CARGO_BIN_EXE_nearjoin"));
    join.args(["join", &name, "--skip-bad", "--audit", "20", "--out", "out"]);
    assert!(join.current_dir(&directory).status().unwrap().success());

    let views = probe(directory.path());
    assert_eq!(views.len(), 4);
    for view in views {
        let number = |name: &str| view[name].as_f64().unwrap();
        assert_eq!([number("questions"), number("curves")], [5.0, 2.0], "{view}");
        assert_eq!([number("overflow"), number("live"), number("fetched")], [0.0; 3], "{view}");
        assert!(number("marks") > 0.0 && number("quotedMarkup") > 0.0, "{view}");
        // The least that WCAG's level AA allows.
        assert!(number("contrast") >= 4.5, "{view}");
        assert_eq!(view["isDark"], view["scheme"] == "dark", "{view}");
        assert_eq!(view["isSideBySide"], number("width") > 600.0, "{view}");
    }
}
