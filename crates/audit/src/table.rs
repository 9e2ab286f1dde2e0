//! CSV in which text stays text.

use std::io::{self, Write};

use rust_decimal::Decimal;

pub struct Table<W: Write>(csv::Writer<W>);

impl<W: Write> Table<W> {
    /// For programs: plain UTF-8.
    pub fn new(writer: W, header: &str) -> io::Result<Self> {
        let mut table = Self(csv::Writer::from_writer(writer));
        table.0.write_record(header.split(','))?;
        Ok(table)
    }

    /// For rows that follow those of another table.
    pub fn continued(writer: W) -> Self {
        Self(csv::Writer::from_writer(writer))
    }

    /// For people: with the byte-order mark by which Excel recognises UTF-8.
    pub fn for_excel(mut writer: W, header: &str) -> io::Result<Self> {
        writer.write_all("\u{feff}".as_bytes())?;
        Self::new(writer, header)
    }

    /// A cell that a spreadsheet would run as a formula gets a leading apostrophe.
    pub fn row(&mut self, cells: &[&dyn ToString]) -> io::Result<()> {
        let guarded = cells.iter().map(|cell| {
            let text = cell.to_string();
            if is_formula(&text) { format!("'{text}") } else { text }
        });
        Ok(self.0.write_record(guarded)?)
    }

    pub fn finish(self) -> io::Result<W> {
        self.0.into_inner().map_err(csv::IntoInnerError::into_error)
    }
}

fn is_formula(text: &str) -> bool {
    let begins_so = text.starts_with(['\t', '\r']) || text.trim_start().starts_with(['=', '+', '-', '@']);
    begins_so && text.parse::<Decimal>().is_err()
}

/// A cell's text as it was given.
pub(crate) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| is_formula(text)).unwrap_or(cell)
}

/// The cell for a value that may be absent.
pub fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    #[test]
    fn formulas_are_defused_and_negative_numbers_are_not() {
        let mut table = super::Table::new(Vec::new(), "a,b,c,d,e").unwrap();
        table.row(&[&"=1+1", &"-0.35", &"@SUM(A1)", &" -2+3", &"a,b"]).unwrap();
        assert_eq!(table.finish().unwrap(), b"a,b,c,d,e\n'=1+1,-0.35,'@SUM(A1),' -2+3,\"a,b\"\n");
    }
}
