//! What a child knows about its parents. It is part of the child's state, whatever the child's method.

use std::collections::{BTreeMap, BTreeSet};

use chrono::NaiveDate;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::context::Day;
use crate::{Currency, Exact, Fault, IndexId, Quote, Source, Status};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Parents(BTreeMap<IndexId, Parent>);

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct Parent {
    /// The latest close that the child has passed, and any later ones. A parent further east can be a day ahead.
    pub closes: BTreeMap<NaiveDate, ParentClose>,
    /// The days whose close was cancelled, and which the child has not passed yet.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub cancelled: BTreeSet<NaiveDate>,
    /// The latest level or close.
    pub latest: Option<Quote>,
    /// The status of `latest`, if it is `indicative` or `held`.
    pub provisional: Option<Status>,
    /// Whether the parent had no level at its last cadence time, because it is halted, suspended or restriking.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_paused: bool,
    /// A split after the close of some date. The child applies it once it has finished that date too.
    pub split: Option<(NaiveDate, Exact)>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_ended: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct ParentClose {
    pub value: Decimal,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_fallback: bool,
    /// Whether the close is held for review.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_held: bool,
    /// The weight of each currency in the parent's holdings, in percent. It is empty if the parent has no members.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub currency_weights: BTreeMap<Currency, Decimal>,
}

impl Parents {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn entry(&mut self, parent: IndexId) -> &mut Parent {
        self.0.entry(parent).or_default()
    }

    /// Returns a parent's latest close on or before `date`, with its own date.
    pub fn close_by(&self, parent: IndexId, date: NaiveDate) -> Option<(NaiveDate, &ParentClose)> {
        self.0.get(&parent)?.closes.range(..=date).next_back().map(|(&date, close)| (date, close))
    }

    /// Like [`Self::close_by`], as a price.
    pub fn price_by(&self, parent: IndexId, date: NaiveDate) -> Option<Quote> {
        let (date, close) = self.close_by(parent, date)?;
        Some(Quote { value: close.value, source: Source::ParentClose { index: parent, date } })
    }

    /// Returns a parent's latest level or close.
    pub fn latest(&self, parent: IndexId) -> Option<Quote> {
        self.0.get(&parent)?.latest
    }

    /// Whether a parent's close of this day is still to come.
    pub fn is_close_awaited(&self, day: &Day) -> bool {
        day.parents.iter().filter(|parent| parent.has_close).any(|parent| {
            self.0.get(&parent.index).is_none_or(|known| {
                !(known.has_ended || known.closes.contains_key(&day.date) || known.cancelled.contains(&day.date))
            })
        })
    }

    pub fn is_close_cancelled(&self, date: NaiveDate) -> bool {
        self.0.values().any(|parent| parent.cancelled.contains(&date))
    }

    pub fn is_close_a_fallback(&self, date: NaiveDate) -> bool {
        self.0.values().any(|parent| parent.closes.get(&date).is_some_and(|close| close.is_fallback))
    }

    /// Returns the parents whose latest close on or before `date` is held for review.
    pub fn holding(&self, date: NaiveDate) -> impl Iterator<Item = IndexId> {
        self.0
            .keys()
            .copied()
            .filter(move |&parent| self.close_by(parent, date).is_some_and(|(_, close)| close.is_held))
    }

    pub fn is_any_paused(&self) -> bool {
        self.0.values().any(|parent| parent.is_paused)
    }

    /// Returns the status of an intraday level that would otherwise be `own`. It is provisional if a parent's is.
    pub fn status_of_level(&self, own: Status) -> Status {
        self.0.values().find_map(|parent| parent.provisional).filter(|_| own == Status::Live).unwrap_or(own)
    }

    /// Removes and returns the splits that parents made after a close before `date`, and applies them to the prices here.
    pub fn take_splits_before(&mut self, date: NaiveDate) -> Result<Vec<(IndexId, Exact)>, Fault> {
        let mut splits = Vec::new();
        for (&index, parent) in &mut self.0 {
            let Some((split_on, factor)) = parent.split.take_if(|(split_on, _)| *split_on < date) else { continue };
            let closes = parent.closes.range_mut(..=split_on).map(|(_, close)| &mut close.value);
            for value in closes.chain(parent.latest.as_mut().map(|latest| &mut latest.value)) {
                *value = (factor.clone() * *value).held()?;
            }
            splits.push((index, factor));
        }
        Ok(splits)
    }

    /// Forgets what the child no longer needs once it has moved on to `day`.
    pub fn forget_before(&mut self, day: &Day) {
        self.0.retain(|&index, _| day.parent(index).is_some());
        for parent in self.0.values_mut() {
            parent.cancelled.retain(|&date| date >= day.date);
            let standing = parent.closes.range(..day.date).next_back().map(|(&date, _)| date);
            parent.closes.retain(|&date, _| Some(date) >= standing);
        }
    }
}
