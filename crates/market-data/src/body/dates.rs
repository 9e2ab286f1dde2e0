//! Reads a table's dates and times, all under one day-month order.

use chrono::{DateTime, NaiveDate, NaiveTime, Timelike};
use chrono_tz::Tz;
use engine::{Time, check_date};

use super::survey;
use crate::{
    DateForm, DateOrder, Options, Reading,
    error::{Fault, quoted},
    layout::{Column, Layout},
    table::{Record, Table},
    value::{Clock, WrittenDate, plain_utc_clock, split_clock},
};

const NANOSECONDS_A_SECOND: u32 = 1_000_000_000;

pub struct Dates<'a> {
    table: &'a Table<'a>,
    layout: &'a Layout,
    /// Given by the user, or found by the survey.
    order: Option<DateOrder>,
    is_surveyed: bool,
    zone: Option<Tz>,
    zone_used: Option<Tz>,
    forms_used: Vec<DateForm>,
    /// Ticks come in runs of one day, which is then parsed and checked only once.
    last_day: Option<([u8; 10], NaiveDate)>,
}

impl<'a> Dates<'a> {
    pub fn new(table: &'a Table, layout: &'a Layout, options: &Options) -> Self {
        let (order, zone) = (options.date_order, options.time_zone);
        Self { table, layout, order, is_surveyed: false, zone, zone_used: None, forms_used: Vec::new(), last_day: None }
    }

    pub fn describe(&self, reading: &mut Reading) {
        reading.date_forms.extend(&self.forms_used);
        if self.forms_used.contains(&DateForm::YearLast) {
            reading.date_order = self.order;
        }
        reading.time_zone = self.zone_used.map(Tz::name).or(reading.time_zone);
    }

    /// A date may be written as its midnight, as spreadsheets and pandas do.
    pub fn date(&mut self, record: &Record, column: &Column) -> Result<NaiveDate, Fault> {
        let (name, text) = (column.name(), record.cell(column.index).text);
        let (date, clock) = split_clock(text);
        let date = self.read_date(name, text, date)?;
        if !clock.is_empty() && Clock::parse(clock).is_none_or(|clock| clock.time != NaiveTime::MIN) {
            let advice = "remove it, or name the column time if these are ticks";
            return Err(format!("{name} {} has a time of day: {advice}", quoted(text)).into());
        }
        Ok(date)
    }

    /// A UTC time on the day of the last one that [`Self::time`] read.
    #[inline]
    pub fn plain_time(&self, text: &str) -> Option<Time> {
        let (written, day) = self.last_day.as_ref()?;
        Some(day.and_time(plain_utc_clock(text.as_bytes().strip_prefix(written)?)?).and_utc())
    }

    /// `date` is the column to use if the cell has only a time of day.
    pub fn time(&mut self, record: &Record, column: &Column, date: &Option<Column>) -> Result<Time, Fault> {
        let text = record.cell(column.index).text;
        let time = match DateTime::parse_from_rfc3339(text) {
            Ok(time) => {
                self.note(DateForm::YearFirst);
                let day = check_date(column.name(), time.date_naive())?;
                self.last_day = text.as_bytes().first_chunk().map(|written| (*written, day));
                time.to_utc()
            }
            Err(_) => self.read_time(record, column, date)?,
        };
        check_date(column.name(), time.date_naive())?;
        match time.timestamp_subsec_nanos() {
            NANOSECONDS_A_SECOND.. => Err(format!("{} {} is a leap second", column.name(), quoted(text)).into()),
            nanoseconds if nanoseconds % 1_000 == 0 => Ok(time),
            nanoseconds => Ok(time.with_nanosecond(nanoseconds / 1_000 * 1_000).unwrap_or(time)),
        }
    }

    fn read_time(&mut self, record: &Record, column: &Column, date: &Option<Column>) -> Result<Time, Fault> {
        let (name, text) = (column.name(), record.cell(column.index).text);
        let (day, clock) = split_clock(text);
        let Some(clock) = Clock::parse(clock) else {
            let advice = "write it like 2020-03-16T09:15:00+01:00, or name the column date if these are daily values";
            return Err(format!("{name} {} is not a date and time: {advice}", quoted(text)).into());
        };
        let day = match date {
            Some(date) if day.is_empty() => self.date(record, date)?,
            _ => self.read_date(name, text, day)?,
        };
        // What the file says of itself comes before an option, which may be meant for another file.
        let zone = column.zone.or(date.and_then(|date| date.zone)).or(self.zone);
        if clock.offset.is_none() {
            self.zone_used = zone;
        }
        Ok(clock.on(day, zone).map_err(|cause| format!("{name} {} {cause}", quoted(text)))?)
    }

    fn read_date(&mut self, name: &str, cell: &str, text: &str) -> Result<NaiveDate, Fault> {
        let refusal = |cause: &str| Fault::from(format!("{name} {} {cause}", quoted(cell)));
        let (date, form) = match WrittenDate::parse(text) {
            None => return Err(refusal("is not a date: write it like 2019-12-31, with all four digits of the year")),
            Some(WrittenDate::Certain(date, form)) => (date, form),
            Some(WrittenDate::YearLast { day_first, month_first }) => {
                let date = match self.order()? {
                    Some(DateOrder::DayFirst) => day_first.ok_or("is not a date under --date-order dmy"),
                    Some(DateOrder::MonthFirst) => month_first.ok_or("is not a date under --date-order mdy"),
                    None => day_first.filter(|_| day_first == month_first).ok_or(
                        "reads with the day or the month first, and no other date shows which: \
                         give --date-order dmy or mdy",
                    ),
                };
                (date.map_err(refusal)?, DateForm::YearLast)
            }
        };
        self.note(form);
        Ok(check_date(name, date)?)
    }

    /// The first date that needs the order has the whole table surveyed for it.
    fn order(&mut self) -> Result<Option<DateOrder>, Fault> {
        if self.order.is_none() && !self.is_surveyed {
            self.order = survey::date_order(self.table, self.layout)?;
            self.is_surveyed = true;
        }
        Ok(self.order)
    }

    #[inline]
    fn note(&mut self, form: DateForm) {
        if !self.forms_used.contains(&form) {
            self.forms_used.push(form);
        }
    }
}
