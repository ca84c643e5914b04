//! For the report of a `dedup`: the inputs that lost most records, each with the other inputs that
//! hold the kept copies.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::data::label;
use super::top_k::TopK;

pub const SOURCES_SHOWN: usize = 20;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Losses(TopK<Loss, SOURCES_SHOWN>);

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Loss {
    removed: Reverse<u64>,
    source: usize,
    pub to_itself: u64,
    pub to_others: Vec<(Reverse<u64>, String)>,
}

impl Losses {
    /// Notes all the records removed from one input. `lost_to` has (index, name, count) for each
    /// input that holds their kept copies. Indexes are positions in the summary's `sources`.
    pub fn note(&mut self, source: usize, lost_to: &[(usize, &str, u64)]) {
        let (mut loss, mut others) = (Loss { source, ..Loss::default() }, TopK::<_, 4>::default());
        for &(keeper, name, records) in lost_to {
            loss.removed.0 += records;
            match keeper == source {
                true => loss.to_itself = records,
                false => others.offer((Reverse(records), label(name))),
            }
        }
        self.0.offer(Loss { to_others: others.to_vec(), ..loss });
    }

    pub(super) fn of(&self, source: usize) -> Loss {
        self.0.iter().find(|loss| loss.source == source).cloned().unwrap_or_default()
    }
}
