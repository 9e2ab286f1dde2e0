//! The stored format: events, their hashes and signatures, and what they add up to. It knows no database.

mod book;
mod checkpoint;
mod day;
mod decision;
mod delivery;
mod envelope;
mod event;
mod fact;
mod identity;
mod impact;
mod job;
mod keys;
mod meaning;
mod office;
mod replay;
mod revisions;
mod run;
mod schema;
mod shortfall;
mod stream;
mod strict;
mod summary;
mod tree;
mod trust;

pub use self::{
    book::*, checkpoint::*, day::*, decision::*, delivery::*, envelope::*, event::*, fact::*, identity::*, impact::*,
    job::*, keys::*, office::*, replay::*, revisions::*, run::*, schema::event_schema, shortfall::*, stream::*,
    strict::Strict, summary::action_terms, tree::*, trust::*,
};

/// The first thing that a check found to be wrong.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", position.map(|position| format!("position {position}: ")).unwrap_or_default())]
pub struct Disagreement {
    pub position: Option<engine::Position>,
    pub cause: String,
}

impl Disagreement {
    pub fn at(position: engine::Position, cause: impl ToString) -> Self {
        Self { position: Some(position), cause: cause.to_string() }
    }

    /// All that is there agrees, but not all is there.
    pub fn incomplete(missing: &[String]) -> Self {
        Self::new(format!("incomplete: {}. What is there agrees with its recalculation", some_of(missing)))
    }

    pub fn new(cause: impl ToString) -> Self {
        Self { position: None, cause: cause.to_string() }
    }
}

/// The first few, and how many more there are.
pub fn some_of(items: &[String]) -> String {
    const MOST_NAMED: usize = 5;
    match items.split_at_checked(MOST_NAMED) {
        Some((named, more)) if !more.is_empty() => format!("{}; and {} more", named.join("; "), more.len()),
        _ => items.join("; "),
    }
}
