//! Wraps any metric to add `--fold`, which normalises texts first, and `--group`, which lets
//! records pair only within a group.
//!
//! The group's hash is one word after the item, and is mixed into every band key. So records of
//! different groups never share a bucket, and within a group the keys collide exactly as they would
//! without groups. No stage of the pipeline needs to know of them.

use super::family::{Costs, Screening};
use super::{Banding, Content, Decimal, Encoder, Family, Filter, Items, Sketcher};
use crate::text::{Folds, mix};

pub struct Prepared {
    pub family: Box<dyn Family>,
    pub folds: Folds,
    pub is_grouped: bool,
}

impl Prepared {
    /// Splits an item into the wrapped metric's item and the `--group` hash, which is 0 without
    /// groups.
    #[inline]
    fn split<'i>(&self, item: &'i [u64]) -> (&'i [u64], u64) {
        match item.split_last() {
            Some((&group, inner)) if self.is_grouped => (inner, group),
            _ => (item, 0),
        }
    }
}

impl Family for Prepared {
    fn encoder(&self) -> Box<dyn Encoder + '_> {
        let (folds, group) = (self.folds, self.is_grouped.then_some(0));
        Box::new(PreparedEncoder { encoder: self.family.encoder(), folds, group })
    }

    fn sketcher(&self, banding: Banding, seed: u64) -> Box<dyn Sketcher> {
        let sketcher = self.family.sketcher(banding, seed);
        if self.is_grouped { Box::new(GroupedSketcher { sketcher, banding }) } else { sketcher }
    }

    fn score(&self, a: &[u64], b: &[u64]) -> f64 {
        self.family.score(self.split(a).0, self.split(b).0)
    }

    fn matches(&self, a: &[u64], b: &[u64]) -> Option<f64> {
        let ((a, group), (b, other)) = (self.split(a), self.split(b));
        if group == other { self.family.matches(a, b) } else { None }
    }

    fn collision(&self, distance: f64, width: Option<f64>) -> f64 {
        self.family.collision(distance, width)
    }

    fn costs(&self, words: f64) -> Costs {
        self.family.costs(words)
    }

    fn set_threshold(&self) -> Option<Decimal> {
        self.family.set_threshold()
    }

    fn elements<'i>(&self, item: &'i [u64]) -> (&'i [u64], u64) {
        self.split(item)
    }

    fn group(&self, item: &[u64]) -> u64 {
        self.split(item).1
    }

    fn filters(&self, words: f64, miss: f64) -> Vec<Filter> {
        self.family.filters(words, miss)
    }

    fn pass_rate(&self, banding: Banding, distance: f64, words: f64) -> f64 {
        self.family.pass_rate(banding, distance, words)
    }

    fn exact_bandings(&self) -> Vec<Banding> {
        self.family.exact_bandings()
    }

    fn screening(&self) -> Option<Screening> {
        self.family.screening()
    }
}

struct PreparedEncoder<'a> {
    encoder: Box<dyn Encoder + 'a>,
    folds: Folds,
    /// The `--group` hash of the records that are encoded next. `None` without `--group`.
    group: Option<u64>,
}

impl Encoder for PreparedEncoder<'_> {
    fn set_group(&mut self, group: u64) {
        self.group = self.group.map(|_| group);
    }

    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        let start = words.len();
        match (self.folds != Folds::default()).then(|| content.text()).flatten() {
            Some(_) if let Content::Fields(..) = content => {
                let (mut folded, mut ends) = (String::new(), Vec::new());
                for field in content.fields().filter_map(Content::text) {
                    folded += &self.folds.apply(&field);
                    ends.push(folded.len());
                }
                self.encoder.draft(Content::Fields(&folded, &ends), words);
            }
            Some(text) => self.encoder.draft(Content::Text(&self.folds.apply(&text)), words),
            None => self.encoder.draft(content, words),
        }
        if words.len() > start {
            words.extend(self.group);
        }
    }

    fn most_words(&self, content: Content<'_>) -> usize {
        self.encoder.most_words(content)
    }

    fn finish(&mut self, draft: &mut [u64]) -> usize {
        let Some((&mut group, inner)) = draft.split_last_mut().filter(|_| self.group.is_some())
        else {
            return self.encoder.finish(draft);
        };
        let length = self.encoder.finish(inner);
        draft[length] = group;
        length + 1
    }
}

struct GroupedSketcher {
    sketcher: Box<dyn Sketcher>,
    banding: Banding,
}

impl Sketcher for GroupedSketcher {
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>) {
        let (mut inner, start) = (Items::default(), keys.len());
        items.iter().for_each(|item| inner.push(&item[..item.len() - 1]));
        self.sketcher.sketch(&inner, keys);
        for (sketch, item) in
            keys[start..].chunks_mut(self.banding.sketch_words()).zip(items.iter())
        {
            let group = item[item.len() - 1];
            sketch[..self.banding.bands].iter_mut().for_each(|key| *key = mix(*key ^ group));
        }
    }
}
