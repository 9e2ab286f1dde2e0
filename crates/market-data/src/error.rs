//! Why a file was refused.

use std::{fmt, io};

/// A refusal. Where an option would settle it, `cause` names the command-line flag.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ReadError {
    pub source_name: String,
    /// The line of a text file, or the row of a sheet or JSON array, counted from 1.
    pub line: Option<u64>,
    pub cause: String,
    /// Whether a limit on size was passed, as opposed to the content being wrong.
    pub too_large: bool,
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}, line {line}: {}", self.source_name, self.cause),
            None => write!(f, "{}: {}", self.source_name, self.cause),
        }
    }
}

/// A refusal on its way up, gaining its line and then its file from the layers that know them.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct Fault {
    pub line: Option<u64>,
    pub cause: String,
    pub too_large: bool,
}

impl Fault {
    pub fn too_large(cause: String) -> Self {
        Self { line: None, cause, too_large: true }
    }

    /// Places the fault, unless it has a place already.
    pub fn at(self, line: u64) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }

    pub fn within(self, source_name: &str) -> ReadError {
        let Self { line, cause, too_large } = self;
        ReadError { source_name: source_name.to_owned(), line, cause, too_large }
    }
}

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self { line: None, cause, too_large: false }
    }
}

impl From<&str> for Fault {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl From<io::Error> for Fault {
    /// A limit that trips inside a `Read` travels as an I/O error, and is unwrapped here.
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| format!("cannot be read: {error}").into())
    }
}

/// Text from a file as a message shows it: escaped, and cut short.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// The first of many names, for a message that offers a choice.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let mut shown: Vec<String> = names.by_ref().take(12).map(quoted).collect();
    shown.extend(names.next().map(|_| "...".to_owned()));
    shown.join(", ")
}
