//! The demo's simulated market. Each price is a function of instrument and time, so a restarted feed has no jump.

use std::{f64::consts::TAU, fmt::Write, time::Duration};

use administration::{Service, State, Submission};
use anyhow::Result;
use chrono::{Datelike, Days, NaiveDate, SubsecRound, TimeDelta, Timelike};
use engine::{Contract, InstrumentId, InstrumentKind, Time, midnight};
use market_data::{Options, Source};
use record::Hash;
use uuid::Uuid;

const TICKS: &str = "instrument,time,price,volume\n";
/// The forward rate of the example hedged index. It moves with the spot rate.
const FORWARD: &str = "EURUSD1M";
const FEED_INTERVAL: Duration = Duration::from_secs(3);
/// Shares and currencies tick only once in this many rounds of the feed.
const ROUNDS_PER_SLOW_TICK: u32 = 5;
/// The scripted price falls: the instrument, the day after the start, and the size as a fraction. Each is spread over
/// `FALL_DURATION`, so that no index is wiped out.
const FALLS: [(&str, u64, f64); 3] = [("XAGUSD", 8, 0.075), ("XPDUSD", 20, 0.09), ("IT0003497168.XMIL", 30, 0.24)];
const FALL_DURATION: TimeDelta = TimeDelta::minutes(120);
/// The members of the example equity index: the listing, its day of joining after the start, its shares and free float.
const CONSTITUENTS: [(&str, u64, u64, &str); 7] = [
    ("DE0008404005.XETR", 0, 900_000_000, "1"),
    ("DE0005190003.XETR", 0, 300_000_000, "0.55"),
    ("FR0000120271.XPAR", 0, 400_000_000, "0.9"),
    ("IT0003128367.XMIL", 0, 250_000_000, "0.75"),
    ("AT0000A18XM4.XSWX", 0, 100_000_000, "0.85"),
    ("GB00B0130H42.XLON", 0, 5_000_000_000, "0.7"),
    ("FR0000121014.XPAR", 50, 200_000_000, "0.5"),
];
/// How long before the start the daily data begins. The example average needs the rates of the 30 days before its
/// start.
const LEAD_TIME: Days = Days::new(31);

/// How often an instrument ticks. Spot prices and futures are fast, and shares and currencies are slow.
#[derive(Clone, Copy, PartialEq)]
enum TickRate {
    Fast,
    Slow,
}

pub struct Market {
    start: NaiveDate,
    instruments: Vec<(InstrumentId, InstrumentKind)>,
}

impl Market {
    pub fn new(state: &State) -> Result<Self> {
        let built_in = catalogue::Catalogue::built_in().instruments;
        let forward = state.view().instruments().get(FORWARD.parse()?).map(|forward| (forward.id, InstrumentKind::Fx));
        let instruments = built_in.into_iter().map(|instrument| (instrument.id, instrument.kind)).chain(forward);
        Ok(Self { start: state.index("ICFAGL2X")?.start_date, instruments: instruments.collect() })
    }

    fn fall_begins(&self, day: u64) -> Time {
        midnight(self.start + Days::new(day)) + TimeDelta::hours(12)
    }

    fn price(&self, id: InstrumentId, time: Time) -> String {
        let contract = Contract::parse(id).filter(|contract| contract.root.as_str() == "SI");
        let (name, premium) = match id.as_str() {
            _ if contract.is_some() => ("XAGUSD", 1.004),
            FORWARD => ("EURUSD", 1.0014),
            name => (name, 1.0),
        };
        let seed = Hash::of(name).0.map(f64::from);
        let seconds = (time - midnight(self.start)).as_seconds_f64();
        let (level, volatility) = match name {
            "XAGUSD" => (31.0, 1.0),
            "XPDUSD" => (1050.0, 1.1),
            "EURHKD" | "EURDKK" | "EURNOK" => (7.5 + seed[0] / 64.0, 0.2),
            _ if name.starts_with("EUR") => (0.85 + seed[0] / 400.0, 0.2),
            _ => (10.0 + seed[0], 1.4),
        };
        // Sum sine waves with periods from a minute to three months, each as large as a random walk's move in that
        // time.
        let waves = (1..=16).map(|n| {
            let period = 40.0 * 2.13_f64.powi(n) * (0.8 + seed[n as usize] / 640.0);
            (TAU * (seconds / period + seed[n as usize + 15] / 256.0)).sin() * 0.0022 * (period / 86_400.0).sqrt()
        });
        let fallen = FALLS.iter().filter(|(hit, ..)| *hit == name).map(|&(_, day, size)| {
            1.0 - size
                * ((time - self.fall_begins(day)).as_seconds_f64() / FALL_DURATION.as_seconds_f64()).clamp(0.0, 1.0)
        });
        let decimals = if level > 500.0 {
            2
        } else if level > 10.0 {
            3
        } else {
            4
        };
        format!("{:.decimals$}", level * premium * (waves.sum::<f64>() * volatility).exp() * fallen.product::<f64>())
    }

    /// Returns the instruments that have prices on a day, and how often each ticks. For futures, the next two contracts
    /// are quoted.
    fn quoted(&self, date: NaiveDate) -> Vec<(InstrumentId, TickRate)> {
        let quoted = self.instruments.iter().flat_map(|&(id, kind)| match kind {
            InstrumentKind::Rate => Vec::new(),
            InstrumentKind::Futures => {
                let contracts =
                    (date.year()..).flat_map(|year| [3, 5, 7, 9, 12].map(|month| Contract { root: id, year, month }));
                contracts
                    .filter(|c| (c.year, c.month) > (date.year(), date.month()))
                    .take(2)
                    .map(|contract| (contract.id(), TickRate::Fast))
                    .collect()
            }
            InstrumentKind::Spot => vec![(id, TickRate::Fast)],
            _ => vec![(id, TickRate::Slow)],
        });
        quoted.collect()
    }

    fn ticks(&self, time: Time, wanted: impl Fn(TickRate) -> bool, csv: &mut String) {
        for (id, _) in self.quoted(time.date_naive()).into_iter().filter(|&(_, rate)| wanted(rate)) {
            _ = writeln!(csv, "{id},{},{},100", engine::timestamp(time), self.price(id, time));
        }
    }

    /// Returns two CSV files: the fixings and the rates of `days` that are published by `now` and are not yet `known`.
    fn daily(
        &self,
        days: impl Iterator<Item = NaiveDate>,
        now: Time,
        known: impl Fn(InstrumentId, NaiveDate) -> bool,
    ) -> [String; 2] {
        let mut fixings = "instrument,date,price\n".to_owned();
        let mut rates = "instrument,date,rate\n".to_owned();
        for date in days {
            for (id, rate) in self.quoted(date) {
                let (hour, minute) = match id.as_str() {
                    "XAGUSD" => (13, 0),
                    _ if rate == TickRate::Fast => (22, 0),
                    _ => (17, 35),
                };
                let local = date
                    .and_hms_opt(hour, minute, 0)
                    .and_then(|local| local.and_local_timezone(chrono_tz::Europe::Berlin).earliest());
                if let Some(time) = local.map(|time| time.to_utc()).filter(|time| *time <= now && !known(id, date)) {
                    _ = writeln!(fixings, "{id},{date},{}", self.price(id, time));
                }
            }
            for (id, _) in
                self.instruments.iter().filter(|&&(id, kind)| kind == InstrumentKind::Rate && !known(id, date))
            {
                _ = writeln!(rates, "{id},{date},{}", if id.as_str().starts_with('E') { "1.93" } else { "3.65" });
            }
        }
        [fixings, rates]
    }

    /// Returns the market data files from the start of the demo up to `now`.
    pub fn history(&self, now: Time) -> Vec<(Source, Options)> {
        let mut ticks = TICKS.to_owned();
        for time in (0..).map(|minute| midnight(self.start) + TimeDelta::minutes(minute)).take_while(|time| *time < now)
        {
            let is_falling = FALLS
                .iter()
                .any(|&(_, day, _)| (TimeDelta::zero()..=FALL_DURATION).contains(&(time - self.fall_begins(day))));
            if is_falling || time.minute() % 20 == 0 {
                self.ticks(
                    time,
                    |rate| rate == TickRate::Fast || is_falling || (time.minute() == 0 && time.hour() % 3 == 0),
                    &mut ticks,
                );
            }
        }
        let [fixings, rates] = self.daily(
            (self.start - LEAD_TIME).iter_days().take_while(|date| *date <= now.date_naive()),
            now,
            |_, _| false,
        );
        let dividend = |days| format!("DE0008404005.XETR,{},dividend,0.4,,\n", self.start + Days::new(days));
        let actions = format!("instrument,ex_date,action,amount,ratio,price\n{}{}", dividend(40), dividend(85));
        let mut constituents = "index,date,instrument,shares,free_float\n".to_owned();
        for (listing, day, shares, free_float) in CONSTITUENTS {
            _ = writeln!(constituents, "EX-EQUITY,{},{listing},{shares},{free_float}", self.start + Days::new(day));
        }
        [constituents, ticks, fixings, rates, actions].map(generated).into()
    }

    /// Sends ticks, and fixings as they fall due, for as long as the demo runs.
    pub async fn feed(self, service: Service, actor: Uuid) {
        for round in 0_u32.. {
            let now = service.administration().now().trunc_subsecs(3);
            let state = service.administration().snapshot().state;
            let mut ticks = TICKS.to_owned();
            self.ticks(now, |rate| rate == TickRate::Fast || round % ROUNDS_PER_SLOW_TICK == 0, &mut ticks);
            let [fixings, rates] =
                self.daily([now.date_naive()].into_iter(), now, |id, date| state.view().value(id, date).is_some());
            for (source, options) in
                [rates, fixings, ticks].into_iter().filter(|csv| csv.lines().count() > 1).map(generated)
            {
                if let Err(error) =
                    service.submit(Submission { actor, source, token: None, options, idempotency_key: None }).await
                {
                    tracing::warn!(%error, "the simulated feed was refused");
                }
            }
            tokio::time::sleep(FEED_INTERVAL).await;
        }
    }
}

fn generated(csv: String) -> (Source, Options) {
    (Source::from_bytes("generated", csv.into_bytes()), Options::default())
}
