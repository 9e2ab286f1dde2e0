//! What a decision would change.

use std::collections::BTreeMap;

use chrono::{DateTime, NaiveDate, Utc};
use engine::{Exact, IndexId, Position, Status, Ties};
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Hash;

/// A close published since a preview may be this many basis points off the last previewed change.
const TOLERANCE_BASIS_POINTS: Decimal = Decimal::ONE;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct Impact {
    /// Every index that would be recalculated.
    pub indices: Vec<IndexImpact>,
    /// What a corporate action that is still to come would do at the latest price.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub outlook: Vec<ActionOutlook>,
    /// For a decision that is still to take effect: the first close after that, if prices stayed as they are.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub level_outlook: Vec<LevelOutlook>,
    /// Each value that it sets, beside the one in force.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<ValueChange>,
    /// If there are more values than are listed, this is the hash of all their old values.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub old_values_hash: Option<Hash>,
    /// The inputs that arrived late, are still undecided, and would be used because their days are recalculated.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub late_inputs: Vec<LateInputs>,
    /// Those that it disregards or accepts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ticks: Option<CoveredTicks>,
    /// What an approver should know before approving. None of it stops the approval.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct ValueChange {
    pub what: String,
    /// Null where there is none.
    pub old: Option<String>,
    /// Null where it is taken away.
    pub new: Option<String>,
}

/// A close that is still to come, at the latest prices. Prices move, so an approval does not compare it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
#[non_exhaustive]
pub struct LevelOutlook {
    pub index: String,
    pub date: NaiveDate,
    /// The close without the decision. It is null if there would be none.
    pub old: Option<Decimal>,
    /// The close with the decision. It is null if there would be none.
    pub new: Option<Decimal>,
    pub change_percent: Option<Decimal>,
    /// What would happen by then only with the decision, in words.
    pub events: Vec<String>,
}

impl LevelOutlook {
    pub fn new(index: IndexId, date: NaiveDate, [old, new]: [Option<Decimal>; 2], events: Vec<String>) -> Self {
        Self { index: index.to_string(), date, old, new, change_percent: change_percent(old, new), events }
    }
}

/// The late inputs of one instrument, or of one index, that a decision would take in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
#[non_exhaustive]
pub struct LateInputs {
    pub subject: String,
    pub from: NaiveDate,
    pub to: NaiveDate,
    pub count: u64,
}

impl LateInputs {
    /// Adds up the spans of one subject. It returns `None` if there are none.
    pub fn total<'a>(spans: impl Iterator<Item = &'a crate::InputSpans>) -> Option<Self> {
        let each = spans.map(|spans| Self {
            subject: spans.subject.to_string(),
            from: spans.from,
            to: spans.to,
            count: spans.count(),
        });
        each.reduce(|all, one| Self {
            from: all.from.min(one.from),
            to: all.to.max(one.to),
            count: all.count + one.count,
            ..all
        })
    }
}

impl std::fmt::Display for LateInputs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} of the {} inputs dated {} to {}", self.count, self.subject, self.from, self.to)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct CoveredTicks {
    pub count: u64,
    /// The first hundred.
    pub first: Vec<CoveredTick>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct CoveredTick {
    pub position: Position,
    pub time: DateTime<Utc>,
    pub price: Decimal,
}

/// It is for information: prices move, so an approval does not compare it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct ActionOutlook {
    #[schema(value_type = String)]
    pub index: IndexId,
    pub ex_date: NaiveDate,
    /// The share's latest tick or fixing, after the actions that come first.
    pub price: Decimal,
    /// What the index would make of it. At zero or less, the index would stop.
    pub adjusted_price: Decimal,
    pub price_change_percent: Decimal,
    /// Of a factor index: the jump in its level if the market did not follow.
    pub level_change_percent: Option<Decimal>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct IndexImpact {
    #[schema(value_type = String)]
    pub index: IndexId,
    /// The last close that was compared.
    pub through: Option<NaiveDate>,
    pub closes: Vec<CloseChange>,
    /// How many intraday and restrike levels change, appear or vanish.
    pub intraday_levels: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub largest_intraday_basis_points: Option<Decimal>,
    pub events_appearing: Vec<DatedEvent>,
    pub events_vanishing: Vec<DatedEvent>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct CloseChange {
    pub date: NaiveDate,
    /// Null for a close that appears.
    pub old: Option<Decimal>,
    /// Null for a close that vanishes.
    pub new: Option<Decimal>,
    pub basis_points: Option<Decimal>,
    /// `official`, `fallback` or `overridden`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub old_status: Option<Status>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub new_status: Option<Status>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema, ToSchema)]
pub struct DatedEvent {
    pub date: NaiveDate,
    pub event: String,
}

/// `(new / old - 1) * 10000`, to two decimals.
pub fn basis_points(old: Option<Decimal>, new: Option<Decimal>) -> Option<Decimal> {
    ((Exact::from(new?).over(old?).ok()? - 1) * 10_000).round(2, Ties::AwayFromZero).ok()
}

/// Returns `(new / old - 1) * 100`, to two decimals.
pub fn change_percent(old: Option<Decimal>, new: Option<Decimal>) -> Option<Decimal> {
    ((Exact::from(new?).over(old?).ok()? - 1) * 100).round(2, Ties::AwayFromZero).ok()
}

impl IndexImpact {
    pub fn none(index: IndexId) -> Self {
        Self {
            index,
            through: None,
            closes: Vec::new(),
            intraday_levels: 0,
            largest_intraday_basis_points: None,
            events_appearing: Vec::new(),
            events_vanishing: Vec::new(),
        }
    }

    /// The largest change of a close, in basis points.
    pub fn largest_close_change(&self) -> Option<Decimal> {
        self.closes.iter().filter_map(|close| close.basis_points).max_by_key(Decimal::abs)
    }

    /// Orders indices by how much they are affected: a wipe-out first, then the size of the change, then its extent.
    pub fn severity(&self) -> impl Ord + use<> {
        let mut events = self.events_appearing.iter().chain(&self.events_vanishing);
        let concerns_wipe_out = events.any(|dated| matches!(dated.event.as_str(), "floored" | "terminated"));
        let changes = [self.largest_close_change(), self.largest_intraday_basis_points];
        let largest = changes.into_iter().flatten().map(|change| change.abs()).max();
        let events = self.events_appearing.len() + self.events_vanishing.len();
        (concerns_wipe_out, largest, events, self.closes.len(), self.intraday_levels)
    }

    /// Levels go on being published while a proposal waits. New closes that merely carry the previewed change on are no news.
    fn material_difference(&self, previewed: &Self) -> Option<String> {
        let (known, since): (Vec<CloseChange>, Vec<CloseChange>) =
            self.closes.iter().partition(|close| Some(close.date) <= previewed.through);
        // A preview of format 1 has no statuses.
        let figures = |close: &CloseChange| (close.date, close.old, close.new);
        if !known.iter().map(figures).eq(previewed.closes.iter().map(figures)) {
            return Some("other closes would change, or by other amounts".to_owned());
        }
        let last = previewed.closes.last().filter(|last| Some(last.date) == previewed.through);
        let carries_on = |close: &CloseChange| match (
            close.basis_points,
            last.map_or(Some(Decimal::ZERO), |last| last.basis_points),
        ) {
            (Some(change), Some(expected)) => {
                let last_digit =
                    close.old.and_then(|old| basis_points(Some(old), old.checked_add(Decimal::new(2, old.scale()))));
                change.saturating_sub(expected).abs()
                    <= TOLERANCE_BASIS_POINTS.saturating_add(last_digit.unwrap_or_default())
            }
            _ => last.is_some_and(|last| {
                (last.old.is_some(), last.new.is_some()) == (close.old.is_some(), close.new.is_some())
            }),
        };
        if let Some(close) = since.iter().find(|close| !carries_on(close)) {
            return Some(format!("the close of {} would change in a way that was not previewed", close.date));
        }
        if (&self.events_appearing, &self.events_vanishing)
            != (&previewed.events_appearing, &previewed.events_vanishing)
        {
            return Some("other restrikes, splits or similar events would appear or vanish".to_owned());
        }
        let is_news = self.intraday_levels > 0 && previewed.intraday_levels == 0 && previewed.closes.is_empty();
        is_news.then(|| "intraday levels would change, which was not previewed".to_owned())
    }
}

impl Impact {
    pub fn most_affected(&self) -> Option<&IndexImpact> {
        self.indices.iter().rev().max_by_key(|impact| impact.severity())
    }

    /// Says which value has changed since it was previewed, if one has. The approver has agreed to replace the old value
    /// that the preview showed, and no other.
    pub fn changed_old_value(&self, previewed: &Self) -> Option<String> {
        let old_values = |impact: &Self| {
            BTreeMap::from_iter(impact.values.iter().map(|value| (value.what.clone(), value.old.clone())))
        };
        let (now, then) = (old_values(self), old_values(previewed));
        let shown = |value: &Option<String>| value.clone().unwrap_or_else(|| "none".to_owned());
        match now.keys().chain(then.keys()).find(|what| now.get(*what) != then.get(*what)) {
            Some(what) => Some(match now.get(what).zip(then.get(what)) {
                Some((now, then)) => format!("\"{what}\" was {} and is now {}", shown(then), shown(now)),
                None => format!("\"{what}\" has changed"),
            }),
            None => (self.old_values_hash != previewed.old_values_hash)
                .then(|| "a value that it replaces has changed".to_owned()),
        }
    }

    /// How this differs materially from what was previewed, if it does.
    pub fn material_difference(&self, previewed: &Self) -> Option<String> {
        // A feed can go on being late while a proposal waits, so only a subject or an earlier day is news.
        let is_previewed = |late: &&LateInputs| {
            previewed.late_inputs.iter().any(|own| own.subject == late.subject && own.from <= late.from)
        };
        let more_late = self.late_inputs.iter().find(|late| !is_previewed(late));
        let more_late = more_late.map(|late| format!("it would also take in {late}, which arrived late"));
        let of = |impact: &Self, index| {
            impact.indices.iter().find(|own| own.index == index).cloned().unwrap_or_else(|| IndexImpact::none(index))
        };
        let other_levels = self.indices.iter().chain(&previewed.indices).find_map(|&IndexImpact { index, .. }| {
            of(self, index)
                .material_difference(&of(previewed, index))
                .map(|difference| format!("in {index}, {difference}"))
        });
        self.changed_old_value(previewed).or(other_levels).or(more_late)
    }
}
