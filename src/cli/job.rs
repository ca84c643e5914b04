//! A job file is a command line in TOML: `command`, and a key for each argument and flag.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use clap::{Arg, CommandFactory};
use toml::{Table, Value};

use super::flags::CommandLine;
use crate::error::{Error, IoContext, Result};

/// Gives the file's arguments, and moves to its directory so that its paths always mean the same.
pub fn enter(job: &Path) -> Result<Vec<OsString>> {
    let text = fs::read_to_string(job).cannot("read", job)?;
    let today = jiff::ZonedDateTime::now().date().to_string();
    let arguments = arguments(&text, &today)
        .map_err(|fault| Error::usage(format!("{}: {fault}", job.display())))?;
    let directory =
        job.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(".".as_ref());
    std::env::set_current_dir(directory).cannot("enter", directory)?;
    Ok(arguments.into_iter().map(OsString::from).collect())
}

fn key_of(argument: &Arg) -> &str {
    argument.get_long().unwrap_or(argument.get_id().as_str())
}

fn arguments(text: &str, today: &str) -> Result<Vec<String>, String> {
    let mut table: Table = text.parse().map_err(|fault: toml::de::Error| {
        let line = 1 + text
            .bytes()
            .take(fault.span().map_or(0, |span| span.start))
            .filter(|&byte| byte == b'\n')
            .count();
        format!("line {line} is not valid TOML: {}", fault.message())
    })?;
    let (program, name) = (CommandLine::command(), table.remove("command"));
    let command = name
        .as_ref()
        .and_then(Value::as_str)
        .filter(|&name| name != "run")
        .and_then(|name| program.find_subcommand(name));
    let command = command.ok_or("it needs a line such as command = \"join\"")?;

    let (mut places, mut flags) = (Vec::new(), Vec::new());
    for (key, value) in table {
        let spelt = if key == "inputs" { "input".into() } else { key.replace('_', "-") };
        let Some((place, argument)) =
            command.get_arguments().enumerate().find(|(_, argument)| key_of(argument) == spelt)
        else {
            let known: Vec<_> = command
                .get_arguments()
                .filter(|argument| !argument.is_hide_set())
                .map(key_of)
                .collect();
            return Err(format!(
                "{} has no key {key:?}; it has {}",
                command.get_name(),
                known.join(", ")
            ));
        };
        for value in if let Value::Array(values) = value { values } else { vec![value] } {
            let value = match (value, argument.get_action().takes_values()) {
                (Value::Boolean(set), false) => {
                    flags.extend(set.then(|| format!("--{spelt}")));
                    continue;
                }
                (_, false) => return Err(format!("{key} must be true or false")),
                (Value::String(text), _) if spelt.starts_with("text") => text,
                (Value::String(text), _) => text.replace("{date}", today),
                (Value::Integer(number), _) => number.to_string(),
                (Value::Float(number), _) => number.to_string(),
                _ => return Err(format!("{key} must be a string, a number or a list of those")),
            };
            match argument.is_positional() {
                true if value.starts_with('-') && value != "-" => {
                    return Err(format!("{key} starts with a dash; write ./{value}"));
                }
                true => places.push((place, value)),
                false => flags.push(format!("--{spelt}={value}")),
            }
        }
    }
    places.sort_by_key(|&(place, _)| place);
    Ok([command.get_name().to_owned()]
        .into_iter()
        .chain(places.into_iter().map(|(_, value)| value))
        .chain(flags)
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_become_arguments_in_their_places() {
        let job = "command = 'update'\ninput = ['a', 'b']\nstore = 's'\n\
                   sync = true\nforce = false\nout = 'o/{date}'";
        assert_eq!(
            arguments(job, "2030-01-02").unwrap(),
            ["update", "s", "a", "b", "--out=o/2030-01-02", "--sync"]
        );
        assert!(
            arguments("command = 'join'\nthreshhold = 0.8", "")
                .unwrap_err()
                .contains("\"threshhold\"")
        );
        assert!(arguments("command = 'join'\n\nout = ", "").unwrap_err().contains("line 3"));
    }
}
