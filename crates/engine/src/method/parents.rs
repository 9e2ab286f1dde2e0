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
    /// The latest close, level at a tick, or level at the open.
    pub latest: Option<Quote>,
    /// The status of `latest`, if it is not `live`.
    pub provisional: Option<Status>,
    /// What the parent had at its last cadence time, if that is after `latest`. Only the child's own cadence levels use
    /// it, so that the child's levels at ticks are the same whether or not the parent is launched.
    pub at_cadence: Option<AtCadence>,
    /// A split after the close of some date. The child applies it once it has finished that date too.
    pub split: Option<(NaiveDate, Exact)>,
    pub stopped: Option<Stopped>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum AtCadence {
    Level(Quote, Status),
    /// The parent had no level, because it is halted, suspended or restriking.
    Paused,
}

/// Why a parent no longer follows prices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stopped {
    /// It still has closes, at a fixed value.
    WipedOut,
    Ended,
    Failed,
}

impl Parent {
    /// Takes a new level or close. While a split is pending, the parent is on a new scale already, and it is ignored.
    pub fn set_latest(&mut self, price: Quote, status: Status) {
        if self.split.is_none() {
            self.latest = Some(price);
            self.provisional = Some(status).filter(|&status| status != Status::Live);
            self.at_cadence = None;
        }
    }

    fn close_by(&self, date: NaiveDate) -> Option<(NaiveDate, &ParentClose)> {
        self.closes.range(..=date).next_back().map(|(&date, close)| (date, close))
    }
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
        self.0.get(&parent)?.close_by(date)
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

    /// Returns the parents that the child uses on a day. It also follows those that it will use later.
    fn in_use<'a>(&'a self, day: &'a Day) -> impl Iterator<Item = (IndexId, &'a Parent)> {
        day.parents.iter().filter_map(|parent| Some((parent.index, self.0.get(&parent.index)?)))
    }

    /// Whether a parent's close of this day is still to come.
    pub fn is_close_awaited(&self, day: &Day) -> bool {
        day.parents.iter().filter(|parent| parent.has_close).any(|parent| {
            self.0.get(&parent.index).is_none_or(|known| {
                let has_ended = matches!(known.stopped, Some(Stopped::Ended | Stopped::Failed));
                !(has_ended || known.closes.contains_key(&day.date) || known.cancelled.contains(&day.date))
            })
        })
    }

    pub fn is_close_cancelled(&self, day: &Day) -> bool {
        self.in_use(day).any(|(_, parent)| parent.cancelled.contains(&day.date))
    }

    pub fn is_close_a_fallback(&self, day: &Day) -> bool {
        self.in_use(day).any(|(_, parent)| parent.closes.get(&day.date).is_some_and(|close| close.is_fallback))
    }

    /// Returns the parents whose latest close is held for review.
    pub fn holding<'a>(&'a self, day: &'a Day) -> impl Iterator<Item = IndexId> {
        let held =
            self.in_use(day).filter(|(_, parent)| parent.close_by(day.date).is_some_and(|(_, close)| close.is_held));
        held.map(|(index, _)| index)
    }

    /// Fails if a parent has.
    pub fn check_none_failed(&self, day: &Day) -> Result<(), Fault> {
        let failed = self.in_use(day).find(|(_, parent)| parent.stopped == Some(Stopped::Failed));
        failed.map_or(Ok(()), |(index, _)| Err(Fault::ParentFailed { index }))
    }

    /// Returns the child's only underlying, if that is a parent which has closed at zero. There is no return to follow
    /// from there.
    pub fn underlying_at_zero(&self, day: &Day) -> Option<IndexId> {
        let mut at_zero = self
            .in_use(day)
            .filter(|(_, parent)| parent.close_by(day.date).is_some_and(|(_, close)| close.value.is_zero()));
        at_zero.next().map(|(index, _)| index).filter(|&index| day.definition.value.rules().underlying() == Some(index))
    }

    /// Returns the parents as they were at their last cadence times, or `None` if one of them had no level.
    pub fn at_cadence(&self, day: &Day) -> Option<Self> {
        let at_cadence = self.in_use(day).map(|(index, parent)| {
            let mut parent = parent.clone();
            match parent.at_cadence {
                Some(AtCadence::Paused) => return None,
                Some(AtCadence::Level(price, status)) => parent.set_latest(price, status),
                None => {}
            }
            Some((index, parent))
        });
        at_cadence.collect::<Option<_>>().map(Self)
    }

    /// Returns the status of an intraday level that would otherwise be `own`. It is provisional if a parent's is.
    pub fn status_of_level(&self, day: &Day, own: Status) -> Status {
        self.in_use(day).find_map(|(_, parent)| parent.provisional).filter(|_| own == Status::Live).unwrap_or(own)
    }

    /// Removes and returns the splits that parents made after a close before `date`, and applies them to the prices
    /// here.
    pub fn take_splits_before(&mut self, date: NaiveDate) -> Result<Vec<(IndexId, Exact)>, Fault> {
        let mut splits = Vec::new();
        for (&index, parent) in &mut self.0 {
            let Some((split_on, factor)) = parent.split.take_if(|(split_on, _)| *split_on < date) else { continue };
            let closes = parent.closes.range_mut(..=split_on).map(|(_, close)| &mut close.value);
            for value in closes.chain(parent.latest.as_mut().map(|latest| &mut latest.value)) {
                *value = (factor.clone() * *value).held()?;
            }
            parent.at_cadence = None;
            splits.push((index, factor));
        }
        Ok(splits)
    }

    /// Forgets what the child no longer needs once it has moved on to `day`.
    pub fn forget_before(&mut self, day: &Day) {
        self.0.retain(|&index, _| day.follows(index));
        for parent in self.0.values_mut() {
            parent.cancelled.retain(|&date| date >= day.date);
            let standing = parent.closes.range(..day.date).next_back().map(|(&date, _)| date);
            parent.closes.retain(|&date, _| Some(date) >= standing);
        }
    }
}
