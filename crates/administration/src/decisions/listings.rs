//! Finds the listing that succeeds another after a merger, and adds it if it is not known yet.

use engine::{Currency, Instrument, InstrumentId, InstrumentKind, UnknownInstrument, check_share_name, venue_of};

use super::planner::Planner;
use crate::{Result, error::invalid};

/// The currency in which shares are quoted, for the main exchanges by their MIC.
const VENUES: [(&str, &[&str]); 17] = [
    (
        "EUR",
        &[
            "XETR", "XFRA", "XPAR", "XAMS", "XBRU", "XLIS", "XMIL", "MTAA", "XMAD", "XDUB", "XMSM", "XWBO", "XHEL",
            "XATH", "XLUX",
        ],
    ),
    ("USD", &["XNYS", "XNAS", "XNGS", "XNMS", "XNCM", "XASE", "ARCX", "BATS"]),
    ("GBX", &["XLON"]),
    ("CHF", &["XSWX", "XVTX"]),
    ("SEK", &["XSTO"]),
    ("NOK", &["XOSL"]),
    ("DKK", &["XCSE"]),
    ("PLN", &["XWAR"]),
    ("CAD", &["XTSE", "XTSX"]),
    ("JPY", &["XTKS"]),
    ("HKD", &["XHKG"]),
    ("AUD", &["XASX"]),
    ("NZD", &["XNZE"]),
    ("SGD", &["XSES"]),
    ("KRW", &["XKRX"]),
    ("INR", &["XNSE", "XBOM"]),
    ("BRL", &["BVMF"]),
];

/// The listing that a decision brings in.
pub(super) struct Successor {
    pub id: InstrumentId,
    pub currency: Currency,
    /// The instrument to record, if the ledger does not know it yet.
    pub added: Option<Instrument>,
}

impl Planner<'_> {
    /// Finds the listing `name` that succeeds `old`, or prepares it as a new instrument. A new listing's currency must
    /// follow from its exchange, so a mistyped MIC is refused.
    pub(super) fn successor(&mut self, name: &str, old: InstrumentId) -> Result<Successor> {
        match self.state.view().instruments().resolve(name) {
            Ok((_, known)) => {
                let id = self.instrument(name, &[InstrumentKind::Share, InstrumentKind::Spot])?;
                return Ok(Successor { id, currency: known.currency, added: None });
            }
            Err(UnknownInstrument::NotFound(_)) => {}
            Err(ambiguous) => return Err(invalid(ambiguous)),
        }
        let id: InstrumentId = name.parse().map_err(invalid)?;
        check_share_name(id).map_err(invalid)?;
        let currency =
            if venue_of(id) == venue_of(old) { self.state.view().currency_of(old) } else { self.currency_of_venue(id) };
        let currency = currency.ok_or_else(|| {
            invalid(format!(
                "{id} is not known, and nor is its exchange: check the MIC after the dot, or first declare it under \
                 [[instrument]] with `register_index`"
            ))
        })?;
        self.effects
            .warnings
            .push(format!("{id} is not known yet, and is added as a share that is quoted in {currency}"));
        let added = Instrument { id, kind: InstrumentKind::Share, name: id.to_string(), currency, aliases: Vec::new() };
        Ok(Successor { id, currency, added: Some(added) })
    }

    /// Returns the currency of a listing's exchange: from [`VENUES`], or else from the ledger's other listings on that
    /// exchange, if they all have the same currency.
    fn currency_of_venue(&self, listing: InstrumentId) -> Option<Currency> {
        let venue = venue_of(listing)?;
        if let Some((currency, _)) = VENUES.iter().find(|(_, venues)| venues.contains(&venue.as_str())) {
            return currency.parse().ok();
        }
        let mut others = self.state.view().instruments().iter().filter(|known| venue_of(known.id) == Some(venue));
        let currency = others.next()?.currency;
        others.all(|other| other.currency == currency).then_some(currency)
    }
}
