//! Finds the mistakes in a definition, and names each by its field.

use std::fmt;

use rust_decimal::Decimal;

use super::{Definition, Limits, Rounding, Version, parent::check_parent};
use crate::{
    Currency, IndexId, InstrumentId, InstrumentKind, View, check_date, check_isin, check_not_negative, check_positive,
    method::TABLE_NAMES,
};

const MAX_DECIMALS: u32 = 12;
/// The most dated versions in a definition. A copy of the definition is kept for each version, so memory grows with the
/// square of their number.
pub const MAX_VERSIONS: usize = 500;
/// Validation stops at this number of mistakes, because each version repeats all the checks.
const MAX_MISTAKES: usize = 50;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mistake {
    pub field: String,
    pub cause: String,
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.field, self.cause)
    }
}

/// Collects the mistakes found in a definition.
pub(crate) struct Checker<'a> {
    pub view: View<'a>,
    mistakes: Vec<Mistake>,
}

impl Definition {
    /// Returns the mistakes in the definition, given the instruments and calendars in `view`. The engine may only be
    /// given a definition that has none.
    pub fn mistakes(&self, view: View<'_>) -> Vec<Mistake> {
        let mut checker = Checker { view, mistakes: Vec::new() };
        checker.definition(self);
        if let Some(cycle) = view.cycle_through(self) {
            let cycle = Vec::from_iter(cycle.iter().map(IndexId::as_str)).join(" -> ");
            checker.require("underlying", false, format!("the index would depend on itself: {cycle}"));
        }
        if self.versions.len() > MAX_VERSIONS {
            checker.require("versions", false, format!("an index has at most {MAX_VERSIONS} versions"));
            return checker.mistakes;
        }
        for (number, version) in self.versions.iter().enumerate() {
            if checker.mistakes.len() >= MAX_MISTAKES {
                break;
            }
            let mut later = Checker { view, mistakes: Vec::new() };
            later.version(self, version);
            later.definition(&self.on(version.from));
            later.mistakes.retain(|mistake| !checker.mistakes.iter().any(|known| known.cause == mistake.cause));
            for Mistake { field, cause } in later.mistakes {
                let field = field.rsplit('.').next().unwrap_or_default();
                checker.mistakes.push(Mistake { field: format!("versions[{number}].{field}"), cause });
            }
        }
        checker.mistakes
    }
}

impl Checker<'_> {
    pub fn check<T>(&mut self, field: &str, result: Result<T, impl ToString>) {
        if let Err(cause) = result {
            self.mistakes.push(Mistake { field: field.to_owned(), cause: cause.to_string() });
        }
    }

    pub fn require(&mut self, field: &str, holds: bool, cause: impl ToString) {
        self.check(field, if holds { Ok(()) } else { Err(cause) });
    }

    pub fn positive(&mut self, field: &str, value: Decimal) {
        self.check(field, check_positive("the value", value));
    }

    pub fn percentage(&mut self, field: &str, value: Decimal) {
        self.check(field, check_not_negative("the value", value));
        self.require(field, value <= Decimal::ONE_HUNDRED, format!("{value} is more than 100 percent"));
    }

    pub fn decimals(&mut self, field: &str, decimals: u32) {
        self.require(field, decimals <= MAX_DECIMALS, format!("at most {MAX_DECIMALS} decimals are possible"));
    }

    pub fn months(&mut self, field: &str, months: &[u32]) {
        let valid = months.is_sorted_by(|a, b| a < b) && months.iter().all(|month| (1..=12).contains(month));
        self.require(field, valid, "list months from 1 to 12 in ascending order");
    }

    pub fn instrument(&mut self, field: &str, id: InstrumentId, kinds: &[InstrumentKind], role: &str) {
        match self.view.instruments().get(id) {
            None => self.require(field, false, format!("unknown instrument {id}: declare it under [[instrument]]")),
            Some(known) => {
                self.require(field, kinds.contains(&known.kind) && known.id == id, format!("{id} is not {role}"))
            }
        }
    }

    /// Checks an underlying, which is an instrument with a plain price or another index.
    pub fn underlying(&mut self, field: &str, definition: &Definition, id: InstrumentId, role: &str) {
        use InstrumentKind::{Fx, Share, Spot};
        match self.view.definition(id) {
            Ok(parent) => self.check(field, check_parent(self.view, definition, parent.value)),
            Err(_) if self.view.instruments().get(id).is_none() => {
                let cause =
                    format!("unknown instrument {id}: declare it under [[instrument]], or define it as an index");
                self.require(field, false, cause);
            }
            Err(_) => self.instrument(field, id, &[Share, Spot, Fx], role),
        }
    }

    fn definition(&mut self, definition: &Definition) {
        let Definition { name, family, rounding, start_date, .. } = definition;
        self.require("name", !name.trim().is_empty() && name.len() <= 200, "give a name of at most 200 characters");
        let slug = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        let valid_family = (1..=40).contains(&family.len()) && family.chars().all(slug);
        self.require("family", valid_family, "use up to 40 lower-case letters, digits and hyphens");
        self.check("isin", definition.isin.as_deref().map_or(Ok(()), check_isin));
        let is_wkn = |wkn: &str| wkn.len() == 6 && wkn.bytes().all(|c| c.is_ascii_digit() || c.is_ascii_uppercase());
        self.require("wkn", definition.wkn.as_deref().is_none_or(is_wkn), "a WKN has six capital letters or digits");
        self.limits(definition.limits);
        self.check("start_date", check_date("the date", *start_date));
        self.start_value(definition);
        if let Some(last_date) = definition.last_date {
            self.check("last_date", check_date("the date", last_date));
            self.require("last_date", last_date >= *start_date, "it is before the start date");
        }
        match self.view.calendar(definition.calendar) {
            Err(unknown) => self.require(
                "calendar",
                false,
                format!("{unknown}: declare it under [[calendar]], or name a standard one such as XNYS"),
            ),
            Ok(calendar) if definition.versions.iter().all(|version| version.calendar.is_none()) => {
                let open = calendar.value.is_open(*start_date);
                let closed = format!("{start_date} is not a calculation day of calendar {}", definition.calendar);
                self.require("start_date", open != Ok(false), closed);
                self.check("start_date", open);
            }
            Ok(_) => {}
        }
        self.require("closes", definition.opens < definition.closes, "the hours must end after they begin");
        self.require("cadence_seconds", (1..=3600).contains(&definition.cadence_seconds), "choose 1 to 3600 seconds");
        self.require("fixing_wait_minutes", definition.fixing_wait_minutes <= 720, "choose at most 720 minutes");
        self.rounding(rounding);
        if definition.start_value > Decimal::ZERO && self.mistakes.iter().all(|m| !m.field.starts_with("rounding")) {
            let published = rounding.apply(&definition.start_value.into());
            let cause = "it has more decimals than `rounding` publishes, or is between two of its steps";
            self.require("start_value", published.is_err() || published == Ok(definition.start_value), cause);
        }
        match Vec::from_iter(definition.tables())[..] {
            [table] => table.check(definition, self),
            _ => self.require("factor", false, format!("an index needs exactly one of the tables {TABLE_NAMES}")),
        }
    }

    fn start_value(&mut self, definition: &Definition) {
        let value = definition.start_value;
        match definition.table().and_then(|table| table.start_value_replacement()) {
            Some(field) => self.require("start_value", value.is_zero(), format!("an index with `{field}` has none")),
            None if value.is_zero() => self.require("start_value", false, "give the first level, greater than zero"),
            None => self.positive("start_value", value),
        }
    }

    fn rounding(&mut self, rounding: &Rounding) {
        self.decimals("rounding.decimals", rounding.decimals);
        self.step("rounding.step", rounding.step, rounding.decimals);
        for tier in &rounding.tiers {
            self.decimals("rounding.tiers", tier.decimals);
            self.step("rounding.tiers", tier.step, tier.decimals);
        }
        self.require("rounding.tiers", rounding.tiers.is_sorted_by(|a, b| a.below < b.below), "list the lowest first");
    }

    fn step(&mut self, field: &str, step: Option<Decimal>, decimals: u32) {
        let Some(step) = step else { return };
        self.check(field, check_positive("the step", step));
        let fits = step.normalize().scale() <= decimals;
        self.require(field, fits, format!("a step of {step} cannot be shown with {decimals} decimals"));
    }

    fn limits(&mut self, limits: Limits) {
        self.require("limits.grace_seconds", (1..=60).contains(&limits.grace_seconds), "choose 1 to 60 seconds");
        for (field, value) in [
            ("limits.heartbeat_seconds", limits.heartbeat_seconds.into()),
            ("limits.unchanged_minutes", limits.unchanged_minutes.into()),
            ("limits.clock_seconds", limits.clock_seconds.into()),
            ("limits.outlier_percent", limits.outlier_percent),
            ("limits.unit_error_factor", limits.unit_error_factor),
        ] {
            self.positive(field, value);
        }
        let cause = "choose at least 10, so that a crash is not taken for a mistake";
        self.require(
            "limits.unit_error_factor",
            limits.unit_error_factor >= super::Limits::MIN_UNIT_ERROR_FACTOR,
            cause,
        );
        self.percentage("limits.dividend_percent", limits.dividend_percent);
        self.positive("limits.hold_percent", limits.hold_percent.unwrap_or(Decimal::ONE));
        self.positive("limits.hold_member_percent", limits.hold_member_percent.unwrap_or(Decimal::ONE));
    }

    pub fn exchange_rate(&mut self, field: &str, home: Currency, currency: Currency) {
        if currency.major().0 != home.major().0 {
            self.instrument(field, home.pair(currency), &[InstrumentKind::Fx], "an exchange rate");
        }
    }

    /// Checks a dated version. It may change only fields that the index's method has.
    fn version(&mut self, definition: &Definition, version: &Version) {
        self.check("from", check_date("the date", version.from));
        let Some(table) = definition.table() else { return };
        let version_fields = table.version_fields();
        for field in version.changes_to_table() {
            self.require(field, version_fields.contains(&field), format!("{} has no {field} to change", definition.id));
        }
        self.positive("r_factor", version.r_factor.unwrap_or(Decimal::ONE));
        let is_paired = table.underlying().is_none() || version.underlying.is_some() == version.r_factor.is_some();
        self.require("r_factor", is_paired, "`underlying` and `r_factor` go together");
        table.check_version(definition, version, self);
    }
}
