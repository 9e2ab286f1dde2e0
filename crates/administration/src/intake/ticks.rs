//! Tells new ticks from those that the log holds already.
//!
//! Equal ticks within one submission are separate trades, unless they have the same trade id. Each tick in the log
//! accounts for one equal tick of a later submission, so sending a file again, or an overlapping one, adds nothing.

use std::collections::{BTreeMap, BTreeSet};

use engine::{InstrumentId, Observation, Position, RecordedTick, Stamp, Tick, Time};
use foldhash::HashMap;
use market_data::Row;
use record::{Event, Stream, TickSource, Topic};
use rust_decimal::Decimal;

use super::Intake;
use crate::{Result, write::Write};

type Key = (InstrumentId, Time, Decimal, [Option<Decimal>; 3], Option<String>);

fn key(tick: &Tick, trade_id: &Option<String>) -> Key {
    (tick.instrument, tick.time, tick.price, [tick.volume, tick.bid, tick.ask], trade_id.clone())
}

/// The recorded ticks that some batches could be repeating.
#[derive(Default)]
pub(crate) struct Held {
    positions: HashMap<Key, Vec<Position>>,
    /// The streams in which one batch overlaps an earlier one, whose ticks therefore have to be remembered.
    contested: BTreeSet<Stream>,
}

fn stream_of(tick: &Tick) -> Stream {
    Stream::daily(Topic::Ticks, tick.instrument, tick.time.date_naive())
}

impl Held {
    /// A feed that sends ticks in order of time never causes a query here.
    pub async fn load(write: &mut Write<'_>, batches: &[&[Row]]) -> Result<Self> {
        let (mut held, mut all): (Self, BTreeMap<Stream, (Time, Time)>) = Default::default();
        for batch in batches {
            let mut spans: HashMap<Stream, (Time, Time)> = HashMap::default();
            for row in *batch {
                if let Observation::Tick(tick) = &row.observation {
                    let (first, last) = spans.entry(stream_of(tick)).or_insert((tick.time, tick.time));
                    (*first, *last) = (tick.time.min(*first), tick.time.max(*last));
                }
            }
            for (stream, (first, last)) in spans {
                held.contested.extend(all.get(&stream).filter(|(_, latest)| first <= *latest).map(|_| stream));
                all.entry(stream)
                    .and_modify(|span| *span = (span.0.min(first), span.1.max(last)))
                    .or_insert((first, last));
            }
        }
        for (end, (first, last)) in
            write.log.ends(&all.keys().copied().collect()).await?.into_iter().zip(all.into_values())
        {
            if first > end.latest {
                continue;
            }
            for envelope in ledger::read::applying(write.connection().await?, end, first..=last).await? {
                if let Event::Tick(tick, source) = Event::decode(&envelope)? {
                    held.positions.entry(key(&tick, &source.trade_id)).or_default().push(envelope.position);
                }
            }
        }
        Ok(held)
    }
}

/// The recorded ticks that a submission's rows have been matched with, a bit each.
#[derive(Default)]
pub(super) struct Claimed(HashMap<u64, u64>);

impl Claimed {
    fn claim(&mut self, position: Position) -> bool {
        let (word, bit) = (self.0.entry(position / 64).or_default(), 1 << (position % 64));
        std::mem::replace(word, *word | bit) & bit == 0
    }
}

impl Intake {
    pub(super) async fn take_ticks(
        &mut self,
        write: &mut Write<'_>,
        rows: Vec<Row>,
        held: &mut Held,
    ) -> Result<Vec<RecordedTick>> {
        let ticks = rows.into_iter().filter_map(|row| {
            if let Observation::Tick(tick) = row.observation { Some((tick, row.trade_id)) } else { None }
        });
        let mut ticks = Vec::from_iter(ticks);
        ticks.sort_by_key(|(tick, _)| tick.time);
        let (mut events, mut recorded) = (Vec::with_capacity(ticks.len()), Vec::with_capacity(ticks.len()));
        for (tick, trade_id) in ticks {
            let equal = held.positions.get(&key(&tick, &trade_id)).map_or(&[][..], Vec::as_slice);
            if equal
                .iter()
                .any(|&position| trade_id.is_some() || (position < self.first && self.claimed.claim(position)))
            {
                self.receipt.repeated += 1;
                continue;
            }
            let position = write.position() + 1 + events.len() as u64;
            if trade_id.is_some() || (!held.contested.is_empty() && held.contested.contains(&stream_of(&tick))) {
                held.positions.entry(key(&tick, &trade_id)).or_default().push(position);
            }
            recorded.push(RecordedTick { stamp: Stamp { position, recorded_at: write.now() }, tick });
            events.push(Event::Tick(tick, TickSource { source: self.source.clone(), trade_id }));
        }
        self.receipt.recorded += events.len() as u64;
        write.append(self.actor, events).await?;
        Ok(recorded)
    }
}
