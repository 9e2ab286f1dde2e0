//! The daily close, and the futures roll that follows it.
//! ICF silver, D.I and E.V; ICF palladium, C.I and D.VI; ICF Leva 3, 2.1 and 2.2; Solactive, 1.4.

use rust_decimal::Decimal;

use super::{FactorState, restrike::Window, state::Strategy};
use crate::{
    Adjustment, Contract, Exact, FactorTerms, Fault, IndexEvent, InstrumentId, Origin, Quote, Reason, Series, Source,
    Status, Strike, Terms, Ties, Warning,
    definition::{Factor, FixingSource},
    method::{
        action::FallbackPrice,
        context::{Context, Journal},
    },
};

/// The number of calculation days without a rate after which the committee has to name a successor. See "Interest Rate"
/// in ICF palladium, F.IV, ICF Leva 3, 2.1, and Solactive, 3.
const STALE_RATE_DAYS: i32 = 10;
const STRATEGY_DECIMALS: u32 = 8;

impl FactorState {
    pub(super) fn lacks_closing_price(&self, rules: &Factor, context: Context<'_>) -> Result<bool, Fault> {
        if !context.has_close() || self.wiped_out.is_some() || self.close_is_cancelled(context) {
            return Ok(false);
        }
        // The runner waits for a parent's close itself.
        let lacks_own = context.fixing(self.instrument).is_none()
            && context.day.parent(self.instrument).is_none()
            && !self.closes_on_last_tick(rules, context)
            && !self.is_fixing_holiday(rules, context)?;
        Ok(lacks_own || self.rolls_into(rules, context)?.is_some_and(|next| context.fixing(next).is_none()))
    }

    pub(super) fn apply_fixing(
        &mut self,
        rules: &Factor,
        context: Context<'_>,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        if context.day.date < context.definition().start_date {
            self.last = context.fixing(self.instrument).filter(|_| context.is_calculation_day).or(self.last);
            return Ok(());
        }
        if !context.is_calculation_day {
            journal.skip_fixing(context, self.instrument, Reason::NoCalculationDay);
            return Ok(());
        }
        if matches!(self.window, Some(Window::Observation { .. })) {
            self.end_window(rules, context, journal)?;
        }
        if self.close_is_cancelled(context) || self.is_halted_without_fixing(rules, context) {
            journal.announce(IndexEvent::CloseCancelled);
            journal.skip_fixing(context, self.instrument, Reason::CloseCancelled);
            return Ok(());
        }
        if self.wiped_out.is_none() {
            self.close(rules, context, journal)?;
        }
        let Some(wiped_out) = &self.wiped_out else { return self.roll(rules, context, journal) };
        self.last_close = wiped_out.level;
        journal.publish(context.level(Series::Close, wiped_out.level, Status::Official, wiped_out.terms()));
        Ok(())
    }

    fn close_is_cancelled(&self, context: Context<'_>) -> bool {
        matches!(self.window, Some(Window::Vwap { .. })) || (self.strike.is_some() && context.is_close_cancelled())
    }

    /// Whether a halt cancels the close. ICF Leva 3, 7: there is no calculation in a market disruption. A live close
    /// first waits for the fixing.
    fn is_halted_without_fixing(&self, rules: &Factor, context: Context<'_>) -> bool {
        rules.fixing.halt_cancels_close
            && self.strike.is_some()
            && self.wiped_out.is_none()
            && context.fixing(self.instrument).is_none()
            && context.view.is_halted(self.instrument, context.time)
    }

    /// Whether the fixing calendar is closed today and no fixing has been recorded.
    fn is_fixing_holiday(&self, rules: &Factor, context: Context<'_>) -> Result<bool, Fault> {
        let Some(calendar) = rules.fixing.calendar.filter(|_| context.fixing(self.instrument).is_none()) else {
            return Ok(false);
        };
        Ok(!context.view.calendar(calendar)?.value.is_open(context.day.date)?)
    }

    fn closes_on_last_tick(&self, rules: &Factor, context: Context<'_>) -> bool {
        let is_todays_tick =
            |last: Quote| matches!(last.source, Source::Tick { time, .. } if time >= context.day.opens);
        rules.fixing.source == FixingSource::LastTick && self.last.is_some_and(is_todays_tick)
    }

    /// Returns the day's fixing of `instrument`, or its fallback, with the status that this gives the close.
    fn closing_price(
        &self,
        rules: &Factor,
        context: Context<'_>,
        instrument: InstrumentId,
        journal: &mut Journal<'_>,
    ) -> Result<(Quote, Status), Fault> {
        let last =
            self.last.filter(|_| instrument == self.instrument && rules.fixing.source != FixingSource::Settlement);
        if let Some(price) = context.fixing(instrument).or(last.filter(|_| self.closes_on_last_tick(rules, context))) {
            return Ok((price, Status::Official));
        }
        let price = match last {
            Some(last) => last,
            None => context
                .latest_fixing(instrument, context.day.date, |date| context.calendar().is_open(date) == Ok(true))?,
        };
        // Once the index has started, its last price is adjusted for each action as that action applies.
        let has_taken_actions = last.is_some() && self.strike.is_some();
        let price =
            if has_taken_actions { price } else { self.bring_forward(rules, context, instrument, price, journal)? };
        // ICF Leva 3, 3.3: an insolvent share needs no price, and on a day without one only the carry moves the index.
        let is_unpriced =
            context.view.is_insolvent(instrument, context.day.date) && context.date_of(price.source) < context.day.date;
        if is_unpriced || self.is_fixing_holiday(rules, context)? {
            return Ok((price, Status::Official));
        }
        journal.warn(Warning::MissingFixing { instrument });
        Ok((price, Status::Fallback))
    }

    fn bring_forward(
        &self,
        rules: &Factor,
        context: Context<'_>,
        instrument: InstrumentId,
        quote: Quote,
        journal: &mut Journal<'_>,
    ) -> Result<Quote, Fault> {
        let quoted = Exact::from(quote.value);
        let fallback = FallbackPrice {
            instrument,
            price: quoted.clone(),
            source: quote.source,
            withholding_tax: rules.withholding_tax,
        };
        let exchange = |amount, currency| self.exchange_ticks.exchange(amount, currency, context, journal);
        let price = fallback.on(context.day.date, context, exchange)?;
        Ok(if price == quoted { quote } else { Quote { value: price.held()?, ..quote } })
    }

    fn close(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        let (price, status) = self.closing_price(rules, context, self.instrument, journal)?;
        // ICF silver, D.I and E.V: only a close on a fixing day becomes the new base.
        let keeps_base = self.strike.is_some()
            && self.is_fixing_holiday(rules, context)?
            && context.view.overridden_close(context.definition().id, context.day.date).is_none();
        let (exact, terms) = match &self.strike {
            None => (context.definition().start_value.into(), Terms::Start { instrument: self.instrument, price }),
            Some(strike) => {
                let terms = FactorTerms { keeps_base, ..self.terms(rules, context, strike, price)? };
                (terms.value()?, Terms::Factor(Box::new(terms)))
            }
        };
        let close = context.close(context.round(&exact)?, status, terms)?;
        if let (true, Terms::Factor(terms)) = (close.value <= Decimal::ZERO, &close.terms) {
            return self.wipe_out(rules, context, (**terms).clone(), journal);
        }
        let exact = if close.status == Status::Overridden { close.value.into() } else { exact };
        self.last_close = close.value;
        journal.publish(close);
        if rules.roll.is_some() {
            self.publish_strategy(context, price, status, journal)?;
        }
        self.check_rate_age(rules, context, journal);
        self.last = Some(price);
        if !keeps_base {
            self.chain(rules.chaining.base(exact, self.last_close)?, price, Origin::Close, context.day.date);
        }
        Ok(())
    }

    /// Warns if the fixing is beyond the barrier. It is used as it is, but any restrikes on the way to it are unknown.
    pub(super) fn check_path(&self, context: Context<'_>, journal: &mut Journal<'_>) {
        let is_used = context.is_calculation_day && self.wiped_out.is_none() && !self.close_is_cancelled(context);
        if is_used && context.fixing(self.instrument).is_some_and(|fixing| self.derived.is_breached_by(fixing.value)) {
            journal.warn(Warning::PathNotSeen { instrument: self.instrument });
        }
    }

    fn check_rate_age(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) {
        let rates = rules.carry.rate.into_iter().chain(rules.carry.base_currency_rate);
        let latest =
            rates.filter_map(|rate| Some((context.view.values_back_from(rate, context.day.date).next()?.0, rate)));
        let Some((since, instrument)) = latest.min() else { return };
        let is_stale = (context.day.date - since).num_days() >= STALE_RATE_DAYS.into()
            && context.calendar().shift(context.day.date, -STALE_RATE_DAYS).is_ok_and(|limit| since <= limit);
        if is_stale && self.stale_rate.replace(since) != Some(since) {
            journal.warn(Warning::StaleRate { instrument, since });
        }
    }

    /// Publishes the strategy level, which starts at the index's start value. Solactive, 2.2:
    /// `UL = previous UL * settlement / previous settlement`.
    fn publish_strategy(
        &mut self,
        context: Context<'_>,
        price: Quote,
        status: Status,
        journal: &mut Journal<'_>,
    ) -> Result<(), Fault> {
        let start = Strategy { level: context.definition().start_value, reference: price.value };
        let Strategy { level: previous, reference } = self.strategy.unwrap_or(start);
        let exact = (Exact::from(previous) * price.value).over(reference)?;
        let terms = Terms::Strategy { instrument: self.instrument, previous, reference, price };
        journal.publish(context.level(
            Series::Strategy,
            exact.round(STRATEGY_DECIMALS, Ties::AwayFromZero)?,
            status,
            terms,
        ));
        self.strategy = Some(Strategy { level: exact.held()?, reference: price.value });
        Ok(())
    }

    /// Returns the next contract if the index rolls after today's close. A roll that a suspension delayed is still due.
    fn rolls_into(&self, rules: &Factor, context: Context<'_>) -> Result<Option<InstrumentId>, Fault> {
        let Some(roll) = &rules.roll else { return Ok(None) };
        let Some(held) = Contract::parse(self.instrument) else { return Ok(None) };
        let is_due = roll.day_of(held, context.calendar())? <= context.day.date;
        Ok(is_due.then(|| roll.after(held).id()))
    }

    /// Rolls into the next contract if that is due. Solactive, 2.2: the reference price becomes the next contract's
    /// settlement times `1 + roll fee`.
    fn roll(&mut self, rules: &Factor, context: Context<'_>, journal: &mut Journal<'_>) -> Result<(), Fault> {
        let Some((roll, next)) = rules.roll.as_ref().zip(self.rolls_into(rules, context)?) else { return Ok(()) };
        let (settlement, _) = self.closing_price(rules, context, next, journal)?;
        let reference = ((Exact::percent(roll.fee) + 1) * settlement.value).held()?;
        journal.announce(IndexEvent::Roll { from: self.instrument, to: next, reference });
        if let (Some(Strike { reference: struck, adjustments, .. }), Some(strategy)) =
            (&mut self.strike, &mut self.strategy)
        {
            *struck = Quote { value: reference, ..settlement };
            adjustments.push(Adjustment::Roll { settlement: settlement.value, fee: roll.fee });
            strategy.reference = reference;
        }
        self.instrument = next;
        self.last = Some(settlement);
        Ok(())
    }
}
