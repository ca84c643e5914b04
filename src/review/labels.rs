//! Reads `--labels`: a person's yes or no for some pairs, in a file that a spreadsheet has saved.

use std::borrow::Cow;
use std::collections::BTreeMap;

use foldhash::HashMap;

use crate::error::{Error, Result};
use crate::io::{Corpus, Input, Locations, ReadOptions, Reader};
use crate::metric::Content;
use crate::setting::LABELS;

const YES: [&str; 4] = ["yes", "y", "true", "1"];
const NO: [&str; 4] = ["no", "n", "false", "0"];

/// A person's answers to whether two records are the same thing, looked up by the records' ids.
#[derive(Default)]
pub struct Labels {
    /// Maps a pair's first id to its labels: (second id, answer, index into `places`).
    by_first: HashMap<String, Vec<(String, bool, usize)>>,
    /// The file and line of each label, for messages.
    pub places: Vec<String>,
}

impl Labels {
    /// Reads the label files. This sets the columns to read, so `options` need not. If
    /// `is_symmetric`, a label for (a, b) also holds for (b, a).
    pub fn read(
        inputs: &[Input],
        mut options: ReadOptions,
        locations: &Locations,
        is_symmetric: bool,
    ) -> Result<Self> {
        options.fields = ["a", "b", "same"].map(String::from).into();
        (options.id, options.has_weighted_fields) = (Some(String::new()), true);
        // Spreadsheets save in Windows-1252 unless they are told to use UTF-8.
        options.encoding = options.encoding.or(Some(encoding_rs::WINDOWS_1252));
        let advice = "labels need the columns a, b and same of review.csv";
        let corpus = Corpus::discover(inputs, options, locations).map_err(|it| it.and(advice))?;
        let mut labels = Self::default();
        Reader::alone(&corpus).read_all(|entry| {
            let place = corpus.position(entry.number, entry.place.line);
            let fault = |reason: &str| Error::input(format!("{place}: {reason}"));
            let cells = entry.record.map_err(|reason| fault(&reason))?.content.fields();
            let cells = Vec::from_iter(cells.filter_map(Content::text));
            let [a, b, same] = &cells[..] else { return Err(fault(advice)) };
            let answer = match &*same.trim().to_lowercase() {
                "" => return Ok(true),
                word if YES.contains(&word) => true,
                word if NO.contains(&word) => false,
                word => {
                    return Err(fault(&format!("same is {word:?}; write yes or no, or nothing")));
                }
            };
            match labels.get(a, b) {
                Some((earlier, _)) if earlier == answer => return Ok(true),
                Some((_, at)) => {
                    let earlier = &labels.places[at];
                    return Err(fault(&format!(
                        "{earlier} says the opposite; remove one of the two"
                    )));
                }
                None => {}
            }
            for (a, b) in [(a, b), (b, a)].into_iter().take(1 + usize::from(is_symmetric)) {
                let label = (plain(b).into(), answer, labels.places.len());
                labels.by_first.entry(plain(a).into()).or_default().push(label);
            }
            labels.places.push(place);
            Ok(true)
        })?;
        match labels.places.is_empty() {
            true => Err(Error::input(format!(
                "{LABELS} has no label; write yes or no in its column same"
            ))),
            false => Ok(labels),
        }
    }

    /// A string that is equal for two `Labels` only if they hold the same answers.
    pub fn identity(&self) -> String {
        format!("{:?}", BTreeMap::from_iter(&self.by_first))
    }

    /// The answer for a pair of ids, and its label's index in `places`. `None` if the pair has no
    /// label.
    pub fn get(&self, a: &str, b: &str) -> Option<(bool, usize)> {
        let labels = Some(&self.by_first).filter(|all| !all.is_empty())?.get(&*plain(a))?;
        labels.iter().find(|label| label.0 == plain(b)).map(|label| (label.1, label.2))
    }
}

/// Normalises an id that a spreadsheet may have altered. Removes the leading `'` that guards
/// against formulas, and a whole number's leading zeros and `.0`.
fn plain(id: &str) -> Cow<'_, str> {
    let id = id.trim().trim_start_matches('\'');
    let whole = id.strip_suffix(".0").unwrap_or(id);
    whole.parse::<i128>().map_or(id.into(), |number| number.to_string().into())
}
