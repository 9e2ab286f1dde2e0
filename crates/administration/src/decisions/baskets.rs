//! The committee's say in a basket: its members between selections, and the rules of the next one.

use chrono::{Days, NaiveDate};
use engine::{
    Definition, Instrument, InstrumentId, InstrumentKind,
    definition::{Basket, Listing, Version},
};
use record::{Decision, Number};
use rust_decimal::Decimal;

use super::{effects::Planner, listings::Successor};
use crate::{Result, error::invalid};

const MEMBER_KINDS: &[InstrumentKind] = &[InstrumentKind::Share, InstrumentKind::Spot];

impl<'a> Planner<'a> {
    pub(super) fn plan_basket(&mut self, decision: &Decision) -> Result<()> {
        match decision {
            Decision::AddMember { index, from, instrument, withholding_tax } => {
                self.buy(index, *from, None, instrument, *withholding_tax)
            }
            Decision::ReplaceMember { index, from, member, instrument, withholding_tax } => {
                self.buy(index, *from, Some(member), instrument, *withholding_tax)
            }
            Decision::FollowMember { index, from, member, instrument, r_factor, withholding_tax } => {
                let r_factor = r_factor.map_or(Decimal::ONE, |number| number.0);
                self.follow(index, *from, member, instrument, r_factor, *withholding_tax)
            }
            Decision::ChangeSelection { index, .. } => self.change_selection(index, decision),
            Decision::SetVenue { index, from, .. } => {
                let venue = decision.venue().map_err(invalid)?;
                let definition = self.state.index(index)?;
                let from = match *from {
                    Some(from) => from,
                    None if definition.rules().takes_universes() => self.next_selection(index)?.1,
                    None => return Err(invalid(format!("{} has no selections: give `from`", definition.id))),
                };
                self.add_version(
                    definition.id,
                    Version { from, venues: Some(vec![venue]), ..Version::default() },
                    Vec::new(),
                )
            }
            _ => Err(invalid("this kind of decision is not about a basket")),
        }
    }

    fn basket(&self, index: &str) -> Result<(&'a Definition, &'a Basket)> {
        let definition = self.state.index(index)?;
        let has_constituents = definition.rules().constituent_list(definition).is_some();
        let hint = if has_constituents { ": use `set_constituent`" } else { "" };
        let basket =
            definition.basket.as_ref().ok_or_else(|| invalid(format!("{} is not a basket{hint}", definition.id)))?;
        Ok((definition, basket))
    }

    fn member(&self, definition: &Definition, name: &str) -> Result<&'a Instrument> {
        let id = self.instrument(name, MEMBER_KINDS)?;
        let member = self.state.view().instruments().get(id);
        let member = member.filter(|_| self.state.dependants_of(id).contains(&definition.id));
        member.ok_or_else(|| invalid(format!("{id} has never been in {}", definition.id)))
    }

    /// As given, or else as the basket or a universe has it for `share`.
    fn tax(
        &self,
        definition: &Definition,
        on: NaiveDate,
        share: InstrumentId,
        given: Option<Number>,
    ) -> Result<Decimal> {
        let in_force = definition.on(on);
        let tax = given
            .map(|number| number.0)
            .or_else(|| in_force.rules().withholding_tax(&in_force, self.state.view(), share));
        tax.ok_or_else(|| invalid(format!("no universe has {share}: give its `withholding_tax`")))
    }

    /// The basket would stop for want of the newcomer's price, so that has to be on record first.
    fn buy(
        &mut self,
        index: &str,
        from: NaiveDate,
        member: Option<&str>,
        newcomer: &str,
        withholding_tax: Option<Number>,
    ) -> Result<()> {
        let (definition, _) = self.basket(index)?;
        let member = member.map(|name| self.member(definition, name)).transpose()?.map(|member| member.id);
        let view = self.state.view();
        let unknown = |error| invalid(format!("{error}: a universe or `register_index` makes a share known"));
        let (instrument, &Instrument { currency, .. }) = view.instruments().resolve(newcomer).map_err(unknown)?;
        let eve = self.effective(from)? - Days::new(1);
        if view.values_back_from(instrument, eve).next().is_none() {
            return Err(invalid(format!("{instrument} has no fixing before {from}: record one first")));
        }
        self.check_has_rate(definition, currency, from)?;

        let withholding_tax = self.tax(definition, from, instrument, withholding_tax)?;
        let joins = Listing { instrument, currency, withholding_tax };
        self.add_version(definition.id, Version { from, member, joins: Some(joins), ..Version::default() }, Vec::new())
    }

    fn check_has_rate(&self, definition: &Definition, currency: engine::Currency, from: NaiveDate) -> Result<()> {
        let pair = definition.currency.pair(currency);
        let has_rate = currency.major().0 == definition.currency
            || self.state.dependants_of(pair).contains(&definition.id)
            || self.state.view().values_back_from(pair, from - Days::new(1)).next().is_some();
        if has_rate { Ok(()) } else { Err(invalid(format!("{pair} has no fixing before {from}: record one first"))) }
    }

    fn follow(
        &mut self,
        index: &str,
        from: NaiveDate,
        member: &str,
        new_id: &str,
        r_factor: Decimal,
        withholding_tax: Option<Number>,
    ) -> Result<()> {
        let (definition, _) = self.basket(index)?;
        let member = self.member(definition, member)?;
        let Successor { id, currency, added } = self.successor(new_id, member)?;
        let added = added.map(|new| Instrument { name: member.name.clone(), kind: member.kind, ..new });
        let from = self.effective(from)?;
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

    /// The basket, and the day of its next selection that has not been made.
    fn next_selection(&self, index: &str) -> Result<(&'a Definition, NaiveDate)> {
        let (definition, basket) = self.basket(index)?;
        let today = self.today_of(definition);
        let earliest = if definition.fixes_at(today) <= self.now { today + Days::new(1) } else { today };
        let calendar = self.state.view().calendar(definition.on(earliest).calendar)?.value;
        let day = basket.next_selection(earliest, calendar);
        Ok((definition, day.ok_or_else(|| invalid(format!("{} has no selection to come", definition.id)))?))
    }

    /// ICF Green Technologies, C.IV: key terms may be adjusted before an ordinary adjustment.
    fn change_selection(&mut self, index: &str, decision: &Decision) -> Result<()> {
        let (definition, from) = self.next_selection(index)?;
        let old = definition.on(from).basket.and_then(|basket| basket.selection);
        let old = old.ok_or_else(|| invalid(format!("{} has no selection rules", definition.id)))?;
        let rules = decision.selection(&old).map_err(invalid)?;
        if rules == old {
            return Err(invalid("that would change nothing in the selection rules"));
        }
        let version = Version { from, selection: Some(Box::new(rules)), ..Version::default() };
        self.add_version(definition.id, version, Vec::new())
    }
}
