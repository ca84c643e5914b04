//! One page for a person.
