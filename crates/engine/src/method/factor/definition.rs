//! The rules of a factor index.

use chrono::{Days, NaiveDate};
use chrono_tz::Tz;
use rust_decimal::Decimal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{CalendarId, Currency, Definition, Exact, InstrumentId, TimeOfDay, definition::DayCount};

#[serde_with::skip_serializing_none]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Factor {
    pub underlying: InstrumentId,
    /// The leverage, which is negative for a short index.
    pub leverage: Decimal,
    /// The tax deducted from dividends, in percent. Zero makes a gross index.
    #[serde(default)]
    pub withholding_tax: Decimal,
    /// Other currencies in which the share pays dividends. Their exchange rates are followed even before such a
    /// dividend is known.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub dividend_currencies: Vec<Currency>,
    /// The currency of the share, if it is not the index's. The index follows the share's return in that currency, and
    /// does not convert it.
    pub share_currency: Option<Currency>,
    #[serde(default)]
    pub tick_price: TickPrice,
    #[serde(default)]
    pub chaining: Chaining,
    pub fixing: FixingRule,
    #[serde(default)]
    pub carry: Carry,
    pub restrike: Option<Restrike>,
    pub splits: Option<Splits>,
    #[serde(default)]
    pub wipe_out: WipeOut,
    pub roll: Option<Roll>,
}

impl Factor {
    /// Returns the currency into which the share's dividends are converted.
    pub(super) fn price_currency(&self, definition: &Definition) -> Currency {
        self.share_currency.unwrap_or(definition.currency)
    }

    pub fn is_long(&self) -> bool {
        self.leverage.is_sign_positive()
    }

    /// Returns the price at which the index restrikes, if it has restrikes: an adverse move of the threshold from
    /// `reference`. ICF silver, D.VI.
    pub fn barrier(&self, reference: Decimal) -> Option<Exact> {
        let threshold = self.restrike?.threshold;
        Some((Exact::percent(if self.is_long() { -threshold } else { threshold }) + 1) * reference)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TickPrice {
    #[default]
    Trade,
    /// The mean of trade, bid and ask. If the bid or the ask is missing, the trade price is used alone.
    MeanOfThree,
}

/// Whether the next base is the published level (`rounded`) or the exact result of the formula (`unrounded`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Chaining {
    #[default]
    Rounded,
    Unrounded,
}

#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FixingRule {
    pub time: TimeOfDay,
    /// The time zone of `time`. If omitted, the index's time zone is used.
    #[schemars(with = "Option<String>")]
    pub time_zone: Option<Tz>,
    #[serde(default)]
    pub source: FixingSource,
    /// The calendar of fixing days, if it is not the index's calendar. A close on any other day does not become the new
    /// base.
    pub calendar: Option<CalendarId>,
    /// Whether there is no close when a halt covers the fixing time and no fixing is recorded.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub halt_cancels_close: bool,
}

/// The price at which a close is struck. A fixing recorded for the day always takes priority.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FixingSource {
    /// The official fixing. Without one, the last price is used and the close is marked as a fallback.
    #[default]
    Official,
    /// The day's last tick. Without one, the last earlier price is used and the close is marked as a fallback.
    LastTick,
    /// The settlement price. Without one, the latest earlier settlement is used and the close is marked as a fallback.
    Settlement,
}

/// The interest and costs that accrue: `carry = weight * (rate + rate_spread) - fee - leverage * spread`, in percent a
/// year.
#[serde_with::skip_serializing_none]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Carry {
    pub rate: Option<InstrumentId>,
    /// For an index on an exchange rate, the interest rate of the pair's first currency: the euro's for `EURUSD`. The
    /// position earns it, so it is added to the carry with the leverage as its weight.
    pub base_currency_rate: Option<InstrumentId>,
    #[serde(skip_serializing_if = "RateDay::is_default")]
    pub rate_day: RateDay,
    pub interest: Interest,
    pub rate_spread: Decimal,
    pub fee: Decimal,
    pub spread: Decimal,
    pub day_count: DayCount,
}

/// Which rate accrues from the base day until today: the latest one dated on or before the base day (`base`), before
/// the base day (`before_base`), or before today (`before_today`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum RateDay {
    /// The latest rate dated on or before the base day.
    #[default]
    Base,
    BeforeBase,
    BeforeToday,
}

impl RateDay {
    pub(super) fn latest(self, base: NaiveDate, today: NaiveDate) -> NaiveDate {
        match self {
            Self::Base => base,
            Self::BeforeBase => base - Days::new(1),
            Self::BeforeToday => today - Days::new(1),
        }
    }

    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Interest {
    /// The position is bought with borrowed money, or sold short for cash. The rate has the weight `1 - leverage`.
    #[default]
    Financed,
    /// The position is a future, and the capital stays on deposit. The rate has the weight 1.
    Deposit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Restrike {
    /// The adverse move from the reference price that triggers a restrike, in percent.
    pub threshold: Decimal,
    #[serde(default)]
    pub trigger: Trigger,
    #[serde(default)]
    pub struck_at: StruckAt,
    /// The length of the VWAP window or the observation period.
    #[serde(default)]
    pub minutes: u16,
    #[serde(default)]
    pub chaining: Chaining,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Trigger {
    #[default]
    AtOrBeyond,
    Beyond,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum StruckAt {
    #[default]
    Tick,
    Vwap,
    WorstPrice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "rule", rename_all = "snake_case", deny_unknown_fields)]
pub enum Splits {
    /// The level is reviewed on the month's first Friday, and any split is applied on its third Friday.
    MonthlyReview { above: Decimal, below: Decimal, factor: Decimal },
    /// A reverse split is applied `days` business days after a close below `below`.
    Countdown { below: Decimal, factor: Decimal, days: u8 },
}

/// What happens when a level reaches zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "rule", rename_all = "snake_case", deny_unknown_fields)]
pub enum WipeOut {
    /// The index ends with a close of zero.
    #[default]
    Terminate,
    /// The level is fixed at `value`, and is published for `days` more calendar days.
    Floor { value: Decimal, days: u16 },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Roll {
    /// The delivery months of the contracts held, from 1 to 12, in ascending order.
    pub months: Vec<u32>,
    pub days_before_first_notice: u8,
    #[serde(default)]
    pub fee: Decimal,
    /// The number of business days between a decision to change the fee and its effect.
    #[serde(default)]
    pub fee_notice_days: u8,
}
