//! What a corporate action that is still to come would do at the latest price. No published level shows that yet.

use chrono::{Days, NaiveDate};
use engine::{Action, Definition, Exact, InstrumentId, Outlook, Ties, Time, View};
use ledger::{Connection, read};
use record::{ActionOutlook, Event, Topic, start_of};
use rust_decimal::Decimal;

use super::Effects;
use crate::{
    Result,
    store::{Snapshot, inputs::Window},
};

/// Ticks are looked for this far back. Before that, a fixing will do.
const RECENT: Days = Days::new(7);

pub(super) async fn outlook(
    connection: &mut Connection,
    snapshot: &Snapshot,
    effects: &Effects,
    now: Time,
) -> Result<Vec<ActionOutlook>> {
    let view = snapshot.state.view();
    let mut outlooks = Vec::new();
    for event in &effects.events {
        let Event::Action(stated) = event else { continue };
        let action = stated.value;
        let definitions = effects.touched.keys().filter_map(|&index| view.definition_on(index, action.ex_date).ok());
        let ahead = Vec::from_iter(definitions.filter(|definition| now < start_of(definition.value, action.ex_date)));
        if !ahead.is_empty()
            && let Some(quote) = latest_price(connection, snapshot, action.instrument, now).await?
        {
            outlooks.extend(ahead.iter().filter_map(|definition| of_index(view, definition.value, action, quote)));
        }
    }
    Ok(outlooks)
}

/// Returns an instrument's last usable tick or fixing, with its date.
pub(super) async fn latest_price(
    connection: &mut Connection,
    snapshot: &Snapshot,
    instrument: InstrumentId,
    now: Time,
) -> Result<Option<(NaiveDate, Decimal)>> {
    let view = snapshot.state.view();
    let today = now.date_naive();
    let fixing = view.values_back_from(instrument, today).next().map(|(date, fixing)| (date, fixing.value));
    let first_day = fixing.map_or(today - RECENT, |(date, _)| (date + Days::new(1)).max(today - RECENT));
    let mut streams = read::daily_streams(connection, Topic::Ticks, [instrument], first_day..=NaiveDate::MAX).await?;
    let last_day = streams.iter().filter_map(|end| end.stream.day).max();
    streams.retain(|end| end.stream.day == last_day);
    let ticks = Window::through(snapshot.position).ticks(connection, &snapshot.state.book, &streams).await?;
    let limits = snapshot.state.limits_of(instrument, today);
    let usable = ticks.iter().filter(|recorded| {
        view.disregarding(&recorded.tick, recorded.position).is_none()
            && fixing.is_none_or(|(_, fixing)| !limits.is_unit_error(fixing, recorded.tick.price))
    });
    let last = usable.map(|recorded| recorded.tick).max_by_key(|tick| tick.time);
    Ok(last.map(|tick| (tick.time.date_naive(), tick.price)).or(fixing))
}

fn of_index(
    view: View<'_>,
    definition: &Definition,
    action: Action,
    quote: (NaiveDate, Decimal),
) -> Option<ActionOutlook> {
    let tax = definition.rules().withholding_tax(definition, view, action.instrument).unwrap_or_default();
    let Outlook { before, after } = Outlook::of(view, action, quote, tax).ok()?;
    let shown = |price: &Exact| Some(price.round(6, Ties::AwayFromZero).ok()?.normalize());
    let change = |from: &Exact, to: &Exact| Some((to.clone().over(from).ok()? - 1) * 100);
    let percent = |change: Exact| change.round(2, Ties::AwayFromZero).ok();
    let leverage = definition.rules().leverage().filter(|_| after.is_positive());
    Some(ActionOutlook {
        index: definition.id,
        ex_date: action.ex_date,
        price: shown(&before)?,
        adjusted_price: shown(&after)?,
        price_change_percent: percent(change(&before, &after)?)?,
        level_change_percent: leverage.and_then(|leverage| percent(change(&after, &before)? * leverage)),
    })
}
