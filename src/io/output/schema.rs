//! The columns of each result table, with those that `--carry` adds.

use super::ResultTable;

#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The name of the score column: `similarity` or `distance`. Empty if the run finds no pairs.
    pub score: &'static str,
    /// Whether pairs have the columns that `match` adds.
    pub is_ranked: bool,
    pub carry: Vec<String>,
    /// The fields copied into the results from `--against` records. `None` if the run has no
    /// `--against`.
    pub against_carry: Option<Vec<String>>,
}

#[derive(Clone)]
pub(super) struct Column {
    pub name: String,
    pub kind: Kind,
    /// For a `--carry` column: which of the row's records supplies the value, and the value's index
    /// among that record's carried values.
    pub carried: Option<(usize, usize)>,
}

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Text,
    Integer,
    Number,
    Flag,
}

impl From<&'static str> for Schema {
    fn from(score: &'static str) -> Self {
        Self { score, ..Self::default() }
    }
}

impl Schema {
    /// The fields copied into the results from INPUT or `--against`, without repeats. Each record
    /// stores its carried values in this order.
    pub fn carried(&self) -> Vec<&String> {
        let mut fields = Vec::new();
        for field in self.carry.iter().chain(self.against_carry.iter().flatten()) {
            if !fields.contains(&field) {
                fields.push(field);
            }
        }
        fields
    }

    pub(super) fn columns(&self, table: ResultTable) -> Vec<Column> {
        use Kind::{Flag, Integer, Number, Text};
        let (a, b, id, score) = (("a", Text), ("b", Text), ("id", Text), (self.score, Number));
        let plain: &[_] = match table {
            ResultTable::Pairs if self.is_ranked => {
                &[a, b, score, ("rank", Integer), ("mutual", Flag), ("likely", Flag)]
            }
            ResultTable::Review => {
                &[a, b, score, ("a_text", Text), ("b_text", Text), ("same", Text)]
            }
            ResultTable::Pairs => &[a, b, score],
            ResultTable::Clusters => &[id, ("cluster", Text), ("size", Integer)],
            ResultTable::Cuts => &[id, ("start", Integer), ("end", Integer), ("source", Text)],
            ResultTable::Removed if self.score.is_empty() => &[id],
            ResultTable::Removed => &[id, ("kept", Text), score],
            ResultTable::Losses => &[("source", Text), ("kept_source", Text), ("records", Integer)],
            ResultTable::Matched => &[id, ("matches", Integer), score],
            ResultTable::Rejected => &[("file", Text), ("line", Integer), ("reason", Text)],
            ResultTable::PairChanges => &[a, b, score, ("diff", Integer)],
            ResultTable::ClusterChanges => &[id, ("cluster", Text), ("diff", Integer)],
        };
        let column =
            |&(name, kind): &(&str, Kind)| Column { name: name.into(), kind, carried: None };
        let (all, mut columns) = (self.carried(), Vec::from_iter(plain.iter().map(column)));
        let mut carry = |record: usize, prefix: &str, is_shown: &dyn Fn(&String) -> bool| {
            for (place, field) in all.iter().enumerate().filter(|(_, field)| is_shown(field)) {
                let mut name = format!("{prefix}{field}");
                // SQL engines do not tell names apart by their case.
                while columns.iter().any(|column| column.name.eq_ignore_ascii_case(&name)) {
                    name.insert_str(0, "carried_");
                }
                columns.push(Column { name, kind: Text, carried: Some((record, place)) });
            }
        };
        let is_own = |field: &String| self.carry.contains(field);
        match table {
            ResultTable::Pairs => {
                carry(0, "a_", &is_own);
                carry(1, "b_", &|field| {
                    self.against_carry.as_ref().unwrap_or(&self.carry).contains(field)
                });
            }
            ResultTable::Clusters => carry(0, "", &|_| true),
            ResultTable::Removed => carry(0, "", &is_own),
            _ => {}
        }
        columns
    }
}
