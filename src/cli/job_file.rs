//! A job file is a [`Job`] in TOML. Its paths are relative to the file, so that they mean the same
//! from wherever it is run.

use std::fs;
use std::path::Path;

use jiff::ZonedDateTime;
use serde_json::{Map, Value};

use crate::error::{Error, IoContext, Result};
use crate::job::Job;

pub fn read(path: &Path) -> Result<Job> {
    let text = fs::read_to_string(path).cannot("read", path)?;
    let parsed = parse(&text, &ZonedDateTime::now());
    let mut job =
        parsed.map_err(|fault| Error::usage(format!("{}: {}", path.display(), fault.unspelt())))?;
    let beside = path.parent().unwrap_or(path);
    job.directory = Some(job.directory.map_or(beside.into(), |directory| beside.join(directory)));
    Ok(job)
}

fn parse(text: &str, now: &ZonedDateTime) -> Result<Job> {
    let mut table: Map<String, Value> = toml::from_str(text).map_err(|fault| {
        let before = &text.as_bytes()[..fault.span().map_or(0, |span| span.start)];
        let line = 1 + memchr::memchr_iter(b'\n', before).count();
        Error::usage(format!("line {line} is not valid TOML: {}", fault.message()))
    })?;
    // `text` and `texts` are the user's own words.
    for (_, value) in table.iter_mut().filter(|(key, _)| !key.starts_with("text")) {
        fill_in(value, now);
    }
    Job::from_table(table)
}

/// The time goes to the microsecond, so that each run can have a directory of its own.
fn fill_in(value: &mut Value, now: &ZonedDateTime) {
    match value {
        Value::Array(values) => values.iter_mut().for_each(|value| fill_in(value, now)),
        Value::String(text) => {
            let (date, time) = (now.date().to_string(), now.time());
            let (hour, minute, second) = (time.hour(), time.minute(), time.second());
            let time =
                format!("{hour:02}{minute:02}{second:02}.{:06}", time.subsec_nanosecond() / 1000);
            *text = text.replace("{date}", &date).replace("{time}", &time);
        }
        _ => {}
    }
}

/// Refuses `{time}` in the result directory on several hosts, where each would have its own.
pub fn check_hosts_agree(path: &Path, job: &Job, out_of_file: Option<&Path>) -> Result<()> {
    if job.hosts.is_some() && job.out.as_deref() == out_of_file && read(path)?.out != job.out {
        let path = path.display();
        return Err(Error::usage(format!(
            "{path}: hosts cannot agree on {{time}}; give them one --out"
        )));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_become_settings_whatever_their_order() {
        let now = "2030-01-02T03:04:05.5[UTC]".parse().unwrap();
        let text = "command = 'update'\ninputs = ['a', 'b']\nstore = 's'\nsync = true\nforce = false\nout = 'o/{date}T{time}'\nradius = 2";
        assert_eq!(
            serde_json::to_value(parse(text, &now).unwrap()).unwrap(),
            serde_json::json!({"command": "update", "store": "s", "input": ["a", "b"], "sync": true, "radius": "2", "out": "o/2030-01-02T030405.500000"})
        );
        let fault = |text| parse(text, &now).unwrap_err().to_string();
        assert!(fault("command = 'join'\nthreshhold = 0.8").contains("\"threshhold\""));
        assert!(fault("command = 'join'\n\nout = ").contains("line 3"));
    }
}
