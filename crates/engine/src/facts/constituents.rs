//! The recorded constituents of an index. Each column has its own history, because a row may omit columns.

use chrono::NaiveDate;
use rust_decimal::Decimal;

use super::{Entry, Facts, Learned, View, entry};
use crate::{Constituent, Currency, Definition, IndexId, InstrumentId, Position, check_positive};

/// The values of one column, sorted by date and then by when they became known.
type ByDate<T> = Vec<(NaiveDate, Entry<T>)>;

fn through<T>(values: &ByDate<T>, date: NaiveDate) -> &[(NaiveDate, Entry<T>)] {
    &values[..values.partition_point(|(own, _)| *own <= date)]
}

#[derive(Clone, Debug, Default)]
pub(super) struct ConstituentFacts {
    /// The currency has an entry for every row, since no row can omit it.
    currency: ByDate<Currency>,
    member: ByDate<bool>,
    shares: ByDate<Decimal>,
    free_float: ByDate<Decimal>,
    weight: ByDate<Decimal>,
    withholding_tax: ByDate<Decimal>,
}

/// A value, with the date and the position of its row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dated<T> {
    pub date: NaiveDate,
    pub position: Position,
    pub value: T,
}

/// The values in force for one share, according to the rows up to some date.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ConstituentValues {
    pub currency: Currency,
    pub member: Dated<bool>,
    pub shares: Option<Dated<Decimal>>,
    pub free_float: Option<Dated<Decimal>>,
    pub weight: Option<Dated<Decimal>>,
    pub withholding_tax: Option<Dated<Decimal>>,
}

impl Facts {
    pub(super) fn add_constituent(&mut self, learned: Learned, row: Constituent) {
        fn insert_value<T>(values: &mut ByDate<T>, learned: Learned, date: NaiveDate, value: Option<T>) {
            if let Some(value) = value {
                values.insert(through(values, date).len(), (date, entry(learned, value)));
            }
        }
        // The components of a blend are known already, and can be indices.
        let definition = self.latest().definition(row.index).ok().map(|known| known.value);
        if let Some(rate_base) = definition.filter(|own| own.rules().has_members()).map(Definition::rate_base) {
            row.instruments(rate_base).for_each(|instrument| self.add_instrument(instrument));
        }
        let share = self.index(learned, row.index).constituents.entry(row.instrument).or_default();
        insert_value(&mut share.currency, learned, row.date, Some(row.currency));
        insert_value(&mut share.member, learned, row.date, row.member);
        insert_value(&mut share.shares, learned, row.date, row.shares);
        insert_value(&mut share.free_float, learned, row.date, row.free_float);
        insert_value(&mut share.weight, learned, row.date, row.weight);
        insert_value(&mut share.withholding_tax, learned, row.date, row.withholding_tax);
    }
}

impl<'a> View<'a> {
    /// Checks that the row names a share of an index with its own constituent list, or a component of a blend.
    pub fn check_constituent(self, row: &Constituent) -> Result<(), String> {
        let Constituent { index, instrument, .. } = *row;
        let definition = self.definition(index).map_err(|unknown| unknown.to_string())?.value;
        match definition.rules().constituent_list(definition) {
            None => definition.table().map_or(Ok(()), |table| table.check_row(self, row)),
            Some(list) if list != index => Err(format!("{index} has the constituents of {list}: name that index")),
            Some(_) if self.definition(instrument).is_ok() => Err(format!("{instrument} is an index, and no share")),
            Some(_) => row.weight.map_or(Ok(()), |weight| check_positive("weight", weight).map(drop)),
        }
    }

    /// Returns the position of a row in force that gives a different value than `row` for the same share and date.
    pub fn contradicting(self, row: &Constituent) -> Option<Position> {
        let share = self.facts.by_index.get(&row.index)?.constituents.get(&row.instrument)?;
        let numbers = [
            (&share.shares, row.shares),
            (&share.free_float, row.free_float),
            (&share.weight, row.weight),
            (&share.withholding_tax, row.withholding_tax),
        ];
        let of_numbers = numbers.into_iter().find_map(|(values, value)| self.other_than(values, row.date, value?));
        of_numbers.or_else(|| self.other_than(&share.member, row.date, row.member?))
    }

    /// Returns the values in force for the share and date of `row`, or `None` if the share has no row by that date.
    pub fn constituent_before(self, row: &Constituent) -> Option<Constituent> {
        let (_, known) = self.constituents(row.index, row.date).find(|(share, _)| *share == row.instrument)?;
        let value = |dated: Option<Dated<Decimal>>| dated.map(|dated| dated.value);
        Some(Constituent {
            member: Some(known.member.value),
            shares: value(known.shares),
            free_float: value(known.free_float),
            weight: value(known.weight),
            withholding_tax: value(known.withholding_tax),
            ..*row
        })
    }

    /// Returns the date of the first row that makes an index need `instrument`, as a share or as a share's exchange
    /// rate.
    pub fn first_row_needing(self, definition: &Definition, instrument: InstrumentId) -> Option<NaiveDate> {
        let rate_of = |currency| definition.rate_base().pair(currency);
        let list =
            definition.rules().constituent_list(definition).filter(|_| rate_of(definition.currency) != instrument)?;
        if !definition.rate_base().is_base_of(instrument) {
            let share = self.facts.by_index.get(&list)?.constituents.get(&instrument)?;
            return Some(self.earliest(&share.currency, NaiveDate::MAX)?.date);
        }
        let first_rows = self.shares_of(list).filter_map(|(&id, share)| {
            let first = self.earliest(&share.currency, NaiveDate::MAX)?;
            (id == instrument || rate_of(first.value) == instrument).then_some(first.date)
        });
        first_rows.min()
    }

    /// Returns each share that has a row dated `date` or earlier, with its values on that date.
    pub(crate) fn constituents(
        self,
        index: IndexId,
        date: NaiveDate,
    ) -> impl Iterator<Item = (InstrumentId, ConstituentValues)> {
        self.shares_of(index).filter_map(move |(&instrument, share)| {
            let first = self.earliest(&share.currency, date)?;
            let since_first = Dated { date: first.date, position: first.position, value: true };
            let constituent = ConstituentValues {
                currency: first.value,
                member: self.latest(&share.member, date).unwrap_or(since_first),
                shares: self.latest(&share.shares, date),
                free_float: self.latest(&share.free_float, date),
                weight: self.latest(&share.weight, date),
                withholding_tax: self.latest(&share.withholding_tax, date),
            };
            Some((instrument, constituent))
        })
    }

    /// Returns each share that any row has named, even if the row has since been excluded.
    pub(crate) fn stated_constituents(self, index: IndexId) -> impl Iterator<Item = (InstrumentId, Currency)> {
        self.shares_of(index).filter_map(move |(&instrument, share)| {
            Some((instrument, share.currency.iter().find(|(_, entry)| self.knows(entry))?.1.value))
        })
    }

    fn shares_of(self, index: IndexId) -> impl Iterator<Item = (&'a InstrumentId, &'a ConstituentFacts)> {
        self.facts.by_index.get(&index).map(|facts| facts.constituents.iter()).unwrap_or_default()
    }

    /// Returns the value in force for the latest date, up to `date`, that has one.
    #[inline]
    fn latest<T: Copy>(self, values: &ByDate<T>, date: NaiveDate) -> Option<Dated<T>> {
        let &(date, Entry { position, value, .. }) =
            through(values, date).iter().rfind(|(_, entry)| self.counts(entry))?;
        Some(Dated { date, position, value })
    }

    /// Returns the value in force for the earliest date that has one, unless that is after `date`.
    #[inline]
    fn earliest<T: Copy>(self, values: &ByDate<T>, date: NaiveDate) -> Option<Dated<T>> {
        let (first, _) = values.iter().find(|(_, entry)| self.counts(entry)).filter(|(first, _)| *first <= date)?;
        self.latest(values, *first)
    }

    fn other_than<T: Copy + PartialEq>(self, values: &ByDate<T>, date: NaiveDate, value: T) -> Option<Position> {
        self.latest(values, date).filter(|known| known.date == date && known.value != value).map(|known| known.position)
    }
}
