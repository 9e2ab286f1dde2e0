//! How long an index waits for its inputs, and how odd they may be. ICF silver, C: each benchmark has its own heartbeat.

use chrono::TimeDelta;
use rust_decimal::{Decimal, dec};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Exact;

/// Declares each limit once: as a value, and as a change in a dated version. The optional ones have no default.
macro_rules! limits {
    (
        $($(#[$doc:meta])* $name:ident: $type:ty = $default:expr,)*
        ;
        $($(#[$optional_doc:meta])* $optional:ident: $optional_type:ty,)*
    ) => {
        /// A stored definition leaves out defaults, so these never change.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields, default)]
        pub struct Limits {
            $($(#[$doc])* pub $name: $type,)*
            $(
                $(#[$optional_doc])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $optional: Option<$optional_type>,
            )*
        }

        #[serde_with::skip_serializing_none]
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct LimitChanges {
            $(pub $name: Option<$type>,)*
            $(pub $optional: Option<$optional_type>,)*
        }

        impl Default for Limits {
            fn default() -> Self {
                Self { $($name: $default,)* $($optional: None,)* }
            }
        }

        impl Limits {
            pub(super) fn changed(self, changes: LimitChanges) -> Self {
                Self {
                    $($name: changes.$name.unwrap_or(self.$name),)*
                    $($optional: changes.$optional.or(self.$optional),)*
                }
            }

            /// Combines the limits of two indices for an instrument that both depend on. A hold belongs to one
            /// index, so the result has none.
            pub fn strictest(self, other: Self) -> Self {
                Self { $($name: self.$name.min(other.$name),)* $($optional: None,)* }
            }
        }
    };
}

limits! {
    /// How long a tick may be on its way, or behind a later one.
    grace_seconds: u16 = 2,
    /// The longest silence of a feed.
    heartbeat_seconds: u16 = 300,
    /// The longest that a price may stand still.
    unchanged_minutes: u16 = 30,
    /// How far a feed's time stamps may be from the server's clock.
    clock_seconds: u16 = 5,
    /// The longest halt that raises no alert.
    halt_minutes: u16 = 60,
    /// The largest move from one price to the next that raises no alert.
    outlier_percent: Decimal = dec!(10),
    /// A price this many times the one before, or this many times less, is withheld. So is such a split.
    unit_error_factor: Decimal = dec!(50),
    /// A dividend above this share of the price is withheld.
    dividend_percent: Decimal = dec!(25),
    ;
    /// A live close that moves further than this from the one before is held for review.
    hold_percent: Decimal,
    /// A live close is held for review if one of its prices moves further than this, corporate actions apart.
    hold_member_percent: Decimal,
    /// If this is true, every live close is held for review.
    hold_always: bool,
}

impl Limits {
    /// The lowest `unit_error_factor` that a definition may have.
    pub const MIN_UNIT_ERROR_FACTOR: Decimal = Decimal::TEN;

    pub fn grace(self) -> TimeDelta {
        TimeDelta::seconds(self.grace_seconds.into())
    }

    pub fn heartbeat(self) -> TimeDelta {
        TimeDelta::seconds(self.heartbeat_seconds.into())
    }

    /// Whether two prices are as far apart as pence and pounds, or nearly.
    pub fn is_unit_error(self, one: Decimal, other: Decimal) -> bool {
        one.min(other).checked_mul(self.unit_error_factor).is_some_and(|limit| limit <= one.max(other))
    }

    /// Whether a dividend that takes a price from `before` to `after` is too large to be taken on trust.
    pub fn is_large_dividend(self, before: &Exact, after: &Exact) -> bool {
        before.clone() - after > Exact::percent(self.dividend_percent) * before
    }

    /// Whether a live close can be held for review under these limits.
    pub fn has_hold(self) -> bool {
        self.hold_percent.is_some() || self.hold_member_percent.is_some() || self.hold_always == Some(true)
    }

    pub(super) fn is_default(&self) -> bool {
        *self == Self::default()
    }
}
