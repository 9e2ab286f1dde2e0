//! What a column's title says: the column's role, and perhaps a unit.

use chrono_tz::Tz;

use crate::value::CurrencyMark;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Instrument,
    /// A vendor's name for the instrument, which need not be ours.
    Symbol,
    Currency,
    Date,
    Time,
    Price,
    Rate,
    /// A price or a rate, as the instrument has it.
    Value,
    /// Open, high, low and the like: never read unless asked for.
    OtherPrice,
    AdjustedClose,
    Volume,
    Bid,
    Ask,
    TradeId,
    Dividend,
    StockSplits,
    ExDate,
    Action,
    Amount,
    Ratio,
    From,
    Until,
    /// A column that only a universe has, by its standard name.
    Universe(&'static str),
}

const UNIVERSE_COLUMNS: [&str; 12] = [
    "index",
    "company",
    "withholding_tax",
    "security_type",
    "listing_country",
    "domicile",
    "incorporation",
    "market_cap",
    "daily_turnover",
    "sector",
    "description",
    "stakes",
];

impl Role {
    /// `key` is a title in lower case, without units, spaces or punctuation.
    fn of(key: &str) -> Option<Self> {
        Some(match key {
            "instrument" | "instrumentid" | "isin" | "ratetype" => Self::Instrument,
            "symbol" | "ticker" | "ric" => Self::Symbol,
            "currency" | "ccy" | "währung" | "devise" => Self::Currency,
            "date" | "day" | "observationdate" | "effectivedate" | "tradedate" | "tradingday" | "businessdate"
            | "pricedate" | "fixingdate" | "asofdate" | "timeperiod" | "datum" | "fecha" => Self::Date,
            "time" | "timestamp" | "datetime" | "tradetime" | "zeit" | "uhrzeit" | "heure" => Self::Time,
            "price" | "close" | "closeprice" | "closingprice" | "closelast" | "lastprice" | "tradeprice" | "settle"
            | "settlement" | "settlementprice" | "kurs" | "schluss" | "schlusskurs" | "cours" | "clôture" => {
                Self::Price
            }
            "rate" | "interestrate" | "zinssatz" | "taux" => Self::Rate,
            "value" | "obsvalue" | "fixing" | "last" | "pxlast" | "wert" | "zuletzt" | "valeur" | "dernier" => {
                Self::Value
            }
            "open" | "high" | "low" | "change" | "previousclose" | "prevclose" | "eröffnung" | "hoch" | "tief" => {
                Self::OtherPrice
            }
            "adjclose" | "adjustedclose" => Self::AdjustedClose,
            "volume" | "vol" | "size" | "quantity" | "qty" | "volumen" => Self::Volume,
            "bid" | "bidprice" => Self::Bid,
            "ask" | "askprice" | "offer" => Self::Ask,
            "tradeid" => Self::TradeId,
            "dividend" | "dividends" => Self::Dividend,
            "stocksplits" => Self::StockSplits,
            "exdate" | "exdividenddate" => Self::ExDate,
            "action" | "corporateaction" => Self::Action,
            "amount" => Self::Amount,
            "ratio" => Self::Ratio,
            "from" => Self::From,
            "until" | "to" => Self::Until,
            _ => {
                let matches = |name: &&str| name.bytes().filter(|byte| *byte != b'_').eq(key.bytes());
                Self::Universe(UNIVERSE_COLUMNS.into_iter().find(matches)?)
            }
        })
    }

    /// The title that the standard layouts use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Instrument | Self::Symbol => "instrument",
            Self::Currency => "currency",
            Self::Date => "date",
            Self::Time => "time",
            Self::Price | Self::OtherPrice | Self::AdjustedClose => "price",
            Self::Rate => "rate",
            Self::Value => "value",
            Self::Volume => "volume",
            Self::Bid => "bid",
            Self::Ask => "ask",
            Self::TradeId => "trade_id",
            Self::Dividend => "dividend",
            Self::StockSplits | Self::Ratio => "ratio",
            Self::ExDate => "ex_date",
            Self::Action => "action",
            Self::Amount => "amount",
            Self::From => "from",
            Self::Until => "until",
            Self::Universe(name) => name,
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Title {
    pub text: String,
    pub role: Option<Role>,
    /// From `Price (USD)`, `close_eur` or plain `USD`.
    pub currency: Option<CurrencyMark>,
    /// From `Time (UTC)` or `Time (Europe/Berlin)`.
    pub zone: Option<Tz>,
    /// From `Rate (bp)` or `Price in cents`: the numbers are not in the unit that we record.
    pub is_scaled: bool,
}

impl Title {
    pub fn new(text: &str) -> Self {
        let mut title = Self { text: text.to_owned(), role: Role::of(text), ..Self::default() };
        if title.role.is_none() {
            title.interpret(text);
        }
        title
    }

    fn interpret(&mut self, text: &str) {
        let (name, remark) = text.split_once(['(', '[', '（']).unwrap_or((text, ""));
        let mut currencies = words(text).filter_map(CurrencyMark::parse);
        // Two currencies name a pair, and vendors write those either way round.
        self.currency = currencies.next().filter(|first| currencies.all(|other| other == *first));
        self.zone = remark.trim_end_matches([')', ']', '）']).parse().ok().filter(|_| remark.contains('/'));
        self.zone = self.zone.or(words(text).any(is_utc).then_some(Tz::UTC));
        self.is_scaled = words(text).any(is_scale);
        let is_unit =
            |word: &str| word == "in" || is_utc(word) || is_scale(word) || CurrencyMark::parse(word).is_some();
        self.role = Role::of(&key(words(name).filter(|word| !is_unit(word))));
        // "Close (adjusted)"
        if self.role == Some(Role::Price) && remark.to_lowercase().starts_with("adj") {
            self.role = Some(Role::AdjustedClose);
        }
    }

    pub fn tells_when(&self) -> bool {
        matches!(self.role, Some(Role::Date | Role::Time | Role::ExDate | Role::From))
    }

    /// Whether it reads as `name`, letter case and punctuation aside.
    pub fn spells(&self, name: &str) -> bool {
        let name = key([name]);
        !name.is_empty() && key([self.text.as_str()]) == name
    }

    /// Whether it is a currency and nothing more.
    pub fn is_currency(&self) -> bool {
        CurrencyMark::parse(&self.text).is_some()
    }
}

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "()[]（）_/,;:-".contains(c)).filter(|word| !word.is_empty())
}

/// The letters and digits, in lower case.
pub fn key<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    words.into_iter().flat_map(str::chars).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_utc(word: &str) -> bool {
    word.eq_ignore_ascii_case("utc") || word.eq_ignore_ascii_case("gmt")
}

pub fn is_scale(word: &str) -> bool {
    ["bp", "bps", "basis", "cents", "thousands", "millions", "billions", "000s"]
        .iter()
        .any(|scale| scale.eq_ignore_ascii_case(word))
}
