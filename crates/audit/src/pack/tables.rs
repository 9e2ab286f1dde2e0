//! The pack's CSV tables. They are filled as the events go by, and wait in temporary files.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs::File,
    io,
};

use chrono::NaiveDate;
use engine::{IndexId, Level, Outcome, Position, Series, State, Status, Time, timestamp};
use record::{Book, Case, Determined, Envelope, Event, Hash, RegisterEntry, Scope, Step, Topic};
use rust_decimal::Decimal;
use uuid::Uuid;

use crate::{
    Names,
    table::{Table, optional},
};

const LEVELS: &str = "index,series,date,time,level,status,revision,current,backfilled,published_at,decision,position";
const EVENTS: &str = "position,event,applies_at,recorded_at,by,summary";

type Revisions = Vec<(Decimal, Status)>;

/// What the report shows, besides the book.
#[derive(Default)]
pub(super) struct Findings {
    /// By index and run.
    pub opening: BTreeMap<IndexId, BTreeMap<Position, State>>,
    /// Each close's revisions, oldest first, and whether the last is still in force.
    pub closes: BTreeMap<IndexId, BTreeMap<NaiveDate, (Revisions, bool)>>,
    pub events: BTreeMap<IndexId, Vec<(NaiveDate, String)>>,
    pub register: Vec<(Time, RegisterEntry)>,
    pub ticks: u64,
    pub disregarded: u64,
    people: BTreeSet<Uuid>,
}

pub(super) struct Tables<'a> {
    book: &'a Book,
    names: &'a Names,
    scope: &'a Scope,
    closes: Table<File>,
    levels: Table<File>,
    index_events: Table<File>,
    inputs: Table<File>,
    disregarded: Table<File>,
    alerts: Table<File>,
    register: Table<File>,
    /// The revisions so far of each level in the stream being read.
    revisions: BTreeMap<(Series, Time), (u32, Position, Decimal, Status)>,
    pub documents: BTreeSet<Hash>,
    findings: Findings,
}

fn table(header: &str) -> io::Result<Table<File>> {
    Table::for_excel(tempfile::tempfile()?, header)
}

pub(super) fn decisions<'a>(book: &'a Book, scope: &Scope) -> Vec<&'a Case> {
    let mut cases: Vec<&Case> =
        book.decisions.values().filter(|case| case.indices.iter().any(|index| scope.indices.contains(index))).collect();
    cases.sort_by_key(|case| case.opened.position);
    cases
}

impl<'a> Tables<'a> {
    pub fn new(book: &'a Book, names: &'a Names, scope: &'a Scope) -> io::Result<Self> {
        Ok(Self {
            book,
            names,
            scope,
            closes: table(LEVELS)?,
            levels: table(LEVELS)?,
            index_events: table("index,date,time,event,summary,current,position")?,
            inputs: table(EVENTS)?,
            disregarded: table(EVENTS)?,
            alerts: table(EVENTS)?,
            register: table(EVENTS)?,
            revisions: BTreeMap::new(),
            documents: BTreeSet::new(),
            findings: Findings::default(),
        })
    }

    pub fn begin_stream(&mut self) {
        self.revisions.clear();
    }

    pub fn add(&mut self, envelope: &Envelope) -> io::Result<()> {
        let topic = envelope.stream.topic;
        if topic == Topic::Ticks {
            self.findings.ticks += 1;
            self.findings.people.insert(envelope.actor);
            return Ok(());
        }
        let event = Event::decode(envelope).map_err(io::Error::other)?;
        let is_set_aside = event.provenance().is_some_and(|provenance| provenance.withheld.is_some());
        let in_period = (self.scope.from..=self.scope.to).contains(&envelope.applies_at.date_naive());
        let table = match &event {
            Event::Determined(determined) if !in_period => {
                if let Outcome::DayEnded(state) = &determined.outcome {
                    self.findings
                        .opening
                        .entry(determined.index)
                        .or_default()
                        .insert(determined.run, (**state).clone());
                }
                return Ok(());
            }
            Event::Determined(determined) => match &determined.outcome {
                Outcome::Level(level) => return self.add_level(envelope, determined, level),
                Outcome::Event(event) => {
                    return self.add_index_event(envelope, determined, event.name(), event.to_string());
                }
                Outcome::Warning(warning) => {
                    return self.add_index_event(envelope, determined, warning.name(), warning.to_string());
                }
                Outcome::Unused(_) if self.is_current(determined) => &mut self.disregarded,
                Outcome::Unused(_) | Outcome::DayEnded(_) => return Ok(()),
            },
            Event::DataRefused(_) => &mut self.disregarded,
            _ if topic == Topic::Data && !in_period => return Ok(()),
            Event::TicksDisregarded(_) | Event::InputsExcluded(_) | Event::InputsLate(_) => &mut self.disregarded,
            _ if is_set_aside => &mut self.disregarded,
            _ if topic == Topic::Data => &mut self.inputs,
            _ if topic == Topic::Alerts => &mut self.alerts,
            Event::RegisterEntry(entry) if self.concerns_pack(entry) => {
                self.documents.extend(entry.documents.iter().map(|document| document.sha256));
                self.findings.register.push((envelope.recorded_at, (**entry).clone()));
                &mut self.register
            }
            Event::RegisterStep(update) if self.findings.register.iter().any(|(_, entry)| entry.id == update.id) => {
                if let Step::Closed { outcome } = &update.step {
                    self.documents.insert(outcome.sha256);
                }
                &mut self.register
            }
            _ => return Ok(()),
        };
        let (applies_at, recorded_at) = (timestamp(envelope.applies_at), timestamp(envelope.recorded_at));
        table.row(&[
            &envelope.position,
            &envelope.kind,
            &applies_at,
            &recorded_at,
            &self.names.actor(envelope.actor).name,
            &event.summary(),
        ])?;
        self.findings.people.insert(envelope.actor);
        self.findings.disregarded += match &event {
            Event::Determined(determined) => {
                if let Outcome::Unused(unused) = determined.outcome {
                    unused.count
                } else {
                    0
                }
            }
            _ => u64::from(is_set_aside),
        };
        Ok(())
    }

    fn concerns_pack(&self, entry: &RegisterEntry) -> bool {
        let is_of = |family: &String| {
            self.book
                .facts
                .latest()
                .family(family)
                .is_ok_and(|members| members.iter().any(|index| self.scope.indices.contains(index)))
        };
        entry.index.is_none_or(|index| self.scope.indices.contains(&index)) && entry.family.as_ref().is_none_or(is_of)
    }

    fn is_current(&self, determined: &Determined) -> bool {
        let mut runs = self.book.runs.get(&determined.index).into_iter().flatten();
        !runs.any(|run| run.stamp.position > determined.run && run.started.plan.from <= determined.time.date_naive())
    }

    fn add_level(&mut self, envelope: &Envelope, determined: &Determined, level: &Level) -> io::Result<()> {
        let Determined { index, run, date, time, .. } = *determined;
        let known = self.revisions.entry((level.series, time)).or_insert((1, run, level.value, level.status));
        let is_revised = known.1 != run && (known.2.to_string(), known.3) != (level.value.to_string(), level.status);
        *known = (known.0 + u32::from(is_revised), run, level.value, level.status);
        let (revision, is_current) = (known.0, self.is_current(determined));
        let started = self.book.run(index, run).map(|run| run.started);
        let is_backfilled = started.and_then(|run| run.plan.launched_at).is_none_or(|launched_at| time < launched_at);
        if level.series == Series::Close {
            let (revisions, in_force) = self.findings.closes.entry(index).or_default().entry(date).or_default();
            revisions.extend((revisions.len() < revision as usize).then_some((level.value, level.status)));
            *in_force = is_current;
        }
        let table = if level.series == Series::Close { &mut self.closes } else { &mut self.levels };
        table.row(&[
            &index,
            &<&str>::from(level.series),
            &date,
            &timestamp(time),
            &level.value,
            &<&str>::from(level.status),
            &revision,
            &is_current,
            &is_backfilled,
            &timestamp(envelope.recorded_at),
            &optional(started.and_then(|run| run.decision)),
            &envelope.position,
        ])
    }

    fn add_index_event(
        &mut self,
        envelope: &Envelope,
        determined: &Determined,
        name: &str,
        summary: String,
    ) -> io::Result<()> {
        let (Determined { index, date, time, .. }, is_current) = (determined, self.is_current(determined));
        self.index_events.row(&[index, date, &timestamp(*time), &name, &summary, &is_current, &envelope.position])?;
        if is_current {
            self.findings.events.entry(*index).or_default().push((*date, summary));
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<(Vec<(&'static str, File)>, Findings)> {
        let mut cases =
            table("id,kind,status,summary,reason,proposed_by,proposed_at,closed_by,closed_at,closing_note")?;
        for case in decisions(self.book, self.scope) {
            let name = |id| self.names.actor(id).name;
            cases.row(&[
                &case.id,
                &case.decision.kind(),
                &case.status,
                &case.decision.summary(),
                &case.reason,
                &name(case.opened.by),
                &timestamp(case.opened.at),
                &optional(case.closed.map(|act| name(act.by))),
                &optional(case.closed.map(|act| timestamp(act.at))),
                &optional(case.closing_note.as_ref()),
            ])?;
        }
        let mut people = table("id,name,role,active")?;
        self.findings.people.extend(
            self.book.people.iter().filter(|(_, person)| person.role != record::Role::Licensee).map(|(id, _)| id),
        );
        for &id in &self.findings.people {
            let person = self.book.people.get(&id);
            people.row(&[
                &id,
                &self.names.actor(id).name,
                &optional(person.map(|p| p.role)),
                &optional(person.map(|p| p.is_active)),
            ])?;
        }
        let tables = [
            ("closes", self.closes),
            ("intraday-levels", self.levels),
            ("index-events", self.index_events),
            ("inputs", self.inputs),
            ("disregarded-inputs", self.disregarded),
            ("alerts", self.alerts),
            ("registers", self.register),
            ("decisions", cases),
            ("people", people),
        ];
        let files = tables.into_iter().map(|(name, table)| Ok((name, table.finish()?))).collect::<io::Result<_>>()?;
        Ok((files, self.findings))
    }
}
