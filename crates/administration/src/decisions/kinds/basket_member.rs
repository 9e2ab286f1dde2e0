//! `add_member`, `replace_member` and `follow_member` change the members of a basket between two selections.

use chrono::{Days, NaiveDate};
use engine::{
    Currency, Definition, Instrument, InstrumentId, InstrumentKind,
    definition::{Listing, Version},
};
use rust_decimal::Decimal;

use crate::{
    Result,
    decisions::{listings::Successor, planner::Planner},
    error::invalid,
};

const MEMBER_KINDS: &[InstrumentKind] = &[InstrumentKind::Share, InstrumentKind::Spot];

impl<'a> Planner<'a> {
    /// Brings `newcomer` into a basket, in place of `member` if one is given. The newcomer needs a fixing on record,
    /// because the basket would stop without a price for it.
    pub(super) fn add_member(
        &mut self,
        index: &str,
        from: NaiveDate,
        member: Option<&str>,
        newcomer: &str,
        withholding_tax: Option<Decimal>,
    ) -> Result<()> {
        let (definition, _) = self.basket(index)?;
        let member = member.map(|name| self.member(definition, name)).transpose()?.map(|member| member.id);
        let view = self.state.view();
        let unknown = |error| invalid(format!("{error}: a universe or `register_index` makes a share known"));
        let (instrument, &Instrument { currency, .. }) = view.instruments().resolve(newcomer).map_err(unknown)?;
        let eve = self.effective_on(from)? - Days::new(1);
        if view.values_back_from(instrument, eve).next().is_none() {
            return Err(invalid(format!("{instrument} has no fixing before {from}: record one first")));
        }
        self.check_has_rate(definition, currency, from)?;

        let withholding_tax = self.tax(definition, from, instrument, withholding_tax)?;
        let joins = Listing { instrument, currency, withholding_tax };
        self.add_version(definition.id, Version { from, member, joins: Some(joins), ..Version::default() }, Vec::new())
    }

    pub(super) fn follow_member(
        &mut self,
        index: &str,
        from: NaiveDate,
        member: &str,
        new_id: &str,
        r_factor: Decimal,
        withholding_tax: Option<Decimal>,
    ) -> Result<()> {
        let (definition, _) = self.basket(index)?;
        let member = self.member(definition, member)?;
        let Successor { id, currency, added } = self.successor(new_id, member.id)?;
        let added = added.map(|new| Instrument { name: member.name.clone(), kind: member.kind, ..new });
        let from = self.effective_on(from)?;
        self.check_has_rate(definition, currency, from)?;
        let withholding_tax = self.tax(definition, from, member.id, withholding_tax)?;
        let joins = Listing { instrument: id, currency, withholding_tax };
        let version = Version {
            from,
            member: Some(member.id),
            joins: Some(joins),
            r_factor: Some(r_factor),
            ..Version::default()
        };
        self.add_version(definition.id, version, Vec::from_iter(added))
    }

    fn member(&self, definition: &Definition, name: &str) -> Result<&'a Instrument> {
        let id = self.instrument(name, MEMBER_KINDS)?;
        let member = self.state.view().instruments().get(id);
        let member = member.filter(|_| self.state.dependants_of(id).contains(&definition.id));
        member.ok_or_else(|| invalid(format!("{id} has never been in {}", definition.id)))
    }

    /// Returns the withholding tax that is `given`, or else the one that the basket or a universe has for `share`.
    fn tax(
        &self,
        definition: &Definition,
        on: NaiveDate,
        share: InstrumentId,
        given: Option<Decimal>,
    ) -> Result<Decimal> {
        let in_force = definition.on(on);
        let tax = given.or_else(|| in_force.rules().withholding_tax(&in_force, self.state.view(), share));
        tax.ok_or_else(|| invalid(format!("no universe has {share}: give its `withholding_tax`")))
    }

    fn check_has_rate(&self, definition: &Definition, currency: Currency, from: NaiveDate) -> Result<()> {
        let pair = definition.currency.pair(currency);
        let has_rate = currency.major().0 == definition.currency
            || self.state.dependants_of(pair).contains(&definition.id)
            || self.state.view().values_back_from(pair, from - Days::new(1)).next().is_some();
        if has_rate { Ok(()) } else { Err(invalid(format!("{pair} has no fixing before {from}: record one first"))) }
    }
}
