//! A job as a table of keys and values: `command`, and a key for each setting. That is what a job
//! file holds, what Python's keywords become, and what child processes are sent.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::{Map, Value};

use super::{Arity, Command, Job, SETTINGS};
use crate::error::{Error, Result};
use crate::setting::DIRECTORY;

impl Job {
    /// Builds a job from its keys and values. A key may have `-` or `_` between its words, and a
    /// list of one value may be written as just that value.
    pub(crate) fn from_table(mut table: Map<String, Value>) -> Result<Self> {
        let command = table.remove("command");
        let command = command.as_ref().and_then(Value::as_str).and_then(Command::named);
        let mut job = Self::new(
            command.ok_or_else(|| Error::usage("it needs a line such as command = \"join\""))?,
        );
        table.into_iter().try_for_each(|(key, value)| job.set_key(&key, value))?;
        Ok(job)
    }

    fn set_key(&mut self, key: &str, value: Value) -> Result<()> {
        let keyword = if key == "inputs" { "input".into() } else { key.replace('-', "_") };
        let command = self.command;
        let known = SETTINGS.iter().filter(|info| info.commands.contains(&command));
        let Some(info) = known.clone().find(|info| info.setting.keyword() == keyword) else {
            let known =
                known.filter(|info| info.setting != DIRECTORY).map(|info| info.setting.flag());
            let known = known.collect::<Vec<_>>().join(", ");
            return Err(Error::usage(format!(
                "{} has no key {key:?}; it has {known}",
                command.name()
            )));
        };
        for value in if let Value::Array(values) = value { values } else { vec![value] } {
            let text: OsString = match (value, info.arity) {
                (Value::Bool(is_on), Arity::Switch) => is_on.to_string().into(),
                (_, Arity::Switch) => {
                    return Err(Error::usage(format!("{key} must be true or false")));
                }
                (Value::String(text), _) => text.into(),
                (Value::Number(number), _) if number.is_f64() => f64::deserialize(number)
                    .map_or_else(|_| "NaN".into(), |number| number.to_string())
                    .into(),
                (Value::Number(number), _) => number.to_string().into(),
                (other, _) => match Vec::deserialize(&other["bytes"]) {
                    Ok(bytes) => OsString::from_vec(bytes),
                    Err(_) => {
                        return Err(Error::usage(format!(
                            "{key} must be a string, a number or a list of those"
                        )));
                    }
                },
            };
            info.set(self, &text)
                .map_err(|expected| Error::usage(format!("{key} is {text:?}: {expected}")))?;
        }
        Ok(())
    }
}

/// Serialising fails if any input is records in memory.
impl Serialize for Job {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.inputs().any(|input| input.path().is_none()) {
            return Err(ser::Error::custom("records in memory cannot be serialised"));
        }
        let settings = SETTINGS
            .iter()
            .filter_map(|info| Some((info.setting.flag(), (info.get)(self).to_json()?)));
        let command = ("command".to_owned(), self.command.name().into());
        Map::from_iter([command].into_iter().chain(settings)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Job {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_table(Map::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_job_comes_back_as_it_was_written() {
        let table = json!({
            "command": "dedup", "input": ["a", {"bytes": [99, 233]}], "keep": "max:date", "strict": true,
            "metric": "jaccard", "threshold": "0.800000000000000001", "shingle": "char:3", "recall": 0.5,
            "seed": u64::MAX, "id": "", "format": "csv", "memory": (1 << 30) + 1,
        });
        let job = Job::deserialize(&table).unwrap();
        assert_eq!(serde_json::to_value(&job).unwrap(), table);
    }

    #[test]
    fn a_key_of_another_command_is_refused_with_those_there_are() {
        let fault = Job::deserialize(json!({"command": "join", "strict": true})).unwrap_err();
        assert!(fault.to_string().contains("no key \"strict\"; it has input, no-pairs"), "{fault}");
    }
}
