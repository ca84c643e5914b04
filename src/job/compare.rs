//! `compare`: prints the exact score of two records, and lists the shingles behind that score.

use std::collections::BTreeSet;

use super::context::Level;
use super::{Context, Job, Summary};
use crate::error::{Error, Result};
use crate::exec::{Layout, Topology};
use crate::humanize::plain;
use crate::io::{ReadOptions, parse_text};
use crate::metric::{Metric, tfidf};
use crate::text::spell;

pub fn run(job: &Job, context: &Context) -> Result<Summary> {
    let texts = &job.texts;
    let criterion = job.criterion_at("1")?;
    let mut options =
        ReadOptions::new(criterion.shape(), &Layout::new(Topology::Alone, Some(1), None)?);
    let (family, mut items) = (criterion.family(None), Vec::new());
    for text in texts {
        let item =
            |record: crate::io::Record| (family.encoder().item(record.content), record.dimension);
        let parsed = parse_text(&options, text, |record| record.map(item));
        let (item, dimension) =
            parsed.map_err(|reason| Error::usage(format!("{text:?}: {reason}")))?;
        options.dimension = Some(dimension);
        items.push(item);
    }
    if criterion.metric == Metric::Tfidf {
        items = tfidf::weigh_all(items);
    }
    let score = match items.iter().any(Vec::is_empty) {
        true if criterion.metric.is_similarity() => 0.0,
        true => {
            return Err(Error::usage(
                "an empty vector has no distance; give two of the same length",
            ));
        }
        false => family.score(&items[0], &items[1]),
    };
    if criterion.metric.has_shingles() {
        let [first, second] = [0, 1].map(|side| {
            BTreeSet::from_iter(spell(&criterion.folds.apply(&texts[side]), criterion.shingle))
        });
        for (heading, shingles) in [
            ("in both", &first & &second),
            ("only in the first", &first - &second),
            ("only in the second", &second - &first),
        ] {
            let list: String =
                shingles.iter().map(|shingle| format!("\n  \"{}\"", plain(shingle))).collect();
            context.tell(Level::Detail, format!("{} {heading}{list}", shingles.len()));
        }
    }
    context.print(|out| writeln!(out, "{score:?}")).map(|_| Summary::bare(job))
}
