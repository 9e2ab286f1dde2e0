//! An index's closes together with the events among them.

use std::collections::BTreeSet;

use administration::queries::{IndexEvent, Level, Range, Reader};
use engine::{Exact, IndexId, Series, Ties, Time};
use rust_decimal::Decimal;

use crate::{
    console::web::{Chart, Line, Mark, Tone},
    problem::Result,
};

/// Adjusted closes are never published, so they keep enough digits to survive a long run of splits.
const ADJUSTED_DIGITS: u32 = 12;

pub struct Closes {
    pub levels: Vec<Level>,
    pub events: Vec<IndexEvent>,
}

impl Closes {
    pub async fn load(reader: &Reader, index: IndexId, range: Range) -> Result<Self> {
        let levels = reader.levels(index, &[Series::Close], range).await?;
        Ok(Self { levels, events: reader.events(index, range).await? })
    }

    pub fn published(&self) -> Vec<Option<Decimal>> {
        self.levels.iter().map(|close| Some(close.level)).collect()
    }

    /// Each close times the factors of the splits after it. `None` where that is too large for a decimal.
    pub fn split_adjusted(&self) -> Vec<Option<Decimal>> {
        let (mut splits, mut factor) = (self.splits().rev().peekable(), None);
        let adjusted = self.levels.iter().rev().map(|close| {
            // A split that shares its time with a close follows it.
            while let Some((_, split)) = splits.next_if(|&(time, _)| time >= close.time) {
                factor = Some(factor.take().unwrap_or(Exact::ONE) * split);
            }
            let Some(factor) = &factor else { return Some(close.level) };
            let exact = factor.clone() * close.level;
            let adjusted = exact.held().or_else(|_| exact.round(0, Ties::AwayFromZero)).ok()?;
            Some(adjusted.round_sf(ADJUSTED_DIGITS)?.normalize())
        });
        let mut adjusted = Vec::from_iter(adjusted);
        adjusted.reverse();
        adjusted
    }

    fn splits(&self) -> impl DoubleEndedIterator<Item = (Time, &Exact)> {
        self.events.iter().filter_map(|event| match &event.details {
            engine::IndexEvent::Split { factor } | engine::IndexEvent::ReverseSplit { factor } => {
                Some((event.time, factor))
            }
            _ => None,
        })
    }

    /// The first close that each decision restated.
    pub fn restatements(&self) -> impl Iterator<Item = &Level> {
        let mut seen = BTreeSet::new();
        self.levels.iter().filter(move |close| close.decision.is_some_and(|decision| seen.insert(decision)))
    }

    pub fn marks(&self) -> Vec<Mark> {
        let events = self.events.iter().filter_map(|event| mark(event, event.date.to_string()));
        let restatements = self.restatements().map(|close| Mark {
            point: close.date.to_string(),
            tone: Tone::Restatement,
            text: format!("Restated from here on {}", close.published_at.date_naive()),
        });
        events.chain(restatements).collect()
    }

    pub fn chart(&self, line: Line) -> Chart {
        Chart {
            description: format!("{} by day", line.label),
            points: self.levels.iter().map(|close| close.date.to_string()).collect(),
            lines: vec![line],
            backfilled_until: self.levels.iter().rfind(|close| close.backfilled).map(|close| close.date.to_string()),
            ..Chart::default()
        }
    }
}

/// Only restrikes and splits are marked.
pub fn mark(event: &IndexEvent, point: String) -> Option<Mark> {
    let tone = match event.details {
        engine::IndexEvent::Restrike { .. } => Tone::Restrike,
        engine::IndexEvent::Split { .. } | engine::IndexEvent::ReverseSplit { .. } => Tone::Split,
        _ => return None,
    };
    Some(Mark { point, tone, text: event.summary.clone() })
}
