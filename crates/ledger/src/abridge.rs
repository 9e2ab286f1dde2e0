//! Stores a payload as the numbers in which it differs from an earlier one, its *model*.
//!
//! An index's live levels repeat some 600 bytes of terms. Reading gives back the very bytes that were hashed, so
//! nothing outside this crate sees an abridgement.
//!
//! `@812bE37C1` is the payload of the event 812 positions earlier, with two numbers changed. Small letters count the
//! numbers that stay (`b` is 2, and `za` 27). A capital says how many characters of the next one stay (`A` is 0), and
//! its new ending follows.

use std::iter;

use engine::{Name, Position};
use foldhash::HashMap;

const MARK: char = '@';
/// Numbers drift away from their model's, and the whole payload costs each of these only two or three bytes.
const USES_OF_A_MODEL: u32 = 256;
const LETTERS: usize = 26;

/// Knows the model for each subject. It has to be dropped if a transaction in which it was used does not commit.
#[derive(Default)]
pub struct Abridger(HashMap<Option<Name>, Model>);

struct Model {
    position: Position,
    payload: String,
    uses: u32,
}

impl Abridger {
    /// For a payload that is about to be recorded at `position`. If it stays whole, it is the model for the next.
    pub(crate) fn abridge(&mut self, subject: Option<Name>, payload: &str, position: Position) -> Option<String> {
        let model = self.0.get_mut(&subject).filter(|model| model.uses < USES_OF_A_MODEL);
        let abridged = model.and_then(|model| {
            model.uses += 1;
            abridge(payload, &model.payload, position - model.position)
        });
        if abridged.is_none() {
            self.0.insert(subject, Model { position, payload: payload.to_owned(), uses: 0 });
        }
        abridged
    }
}

/// A time of day counts as one number.
fn is_in_number(character: char) -> bool {
    matches!(character, '0'..='9' | '.' | ':')
}

fn split_while(text: &str, is_in: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|character| !is_in(character)).unwrap_or(text.len()))
}

/// Each number with the text before it. The last number can be empty.
fn numbers(mut rest: &str) -> impl Iterator<Item = (&str, &str)> {
    iter::from_fn(move || {
        let (text, from_number) = split_while(rest, |character| !character.is_ascii_digit());
        let (number, after) = split_while(from_number, is_in_number);
        (!std::mem::replace(&mut rest, after).is_empty()).then_some((text, number))
    })
}

/// `None` if the two differ in more than numbers.
fn abridge(payload: &str, model: &str, distance: Position) -> Option<String> {
    let mut abridged = format!("{MARK}{distance}");
    let mut of_model = numbers(model);
    let mut unchanged = 0;
    for (text, number) in numbers(payload) {
        let (_, old) = of_model.next().filter(|(own_text, _)| *own_text == text)?;
        if number == old {
            unchanged += 1;
            continue;
        }
        while unchanged > 0 {
            let counted = unchanged.min(LETTERS);
            abridged.push(char::from(b'a' + counted as u8 - 1));
            unchanged -= counted;
        }
        let kept = iter::zip(number.bytes(), old.bytes()).take(LETTERS - 1).take_while(|(new, old)| new == old).count();
        abridged.push(char::from(b'A' + kept as u8));
        abridged += &number[kept..];
    }
    of_model.next().is_none().then_some(abridged)
}

/// The distance to the model, and the changes, if this is an abridgement.
fn parts(stored: &str) -> Option<(Position, &str)> {
    let (distance, changes) = split_while(stored.strip_prefix(MARK)?, |character| character.is_ascii_digit());
    Some((distance.parse().ok()?, changes))
}

/// The position of the model, if what is stored at `position` is an abridgement.
pub(crate) fn model_of(stored: &str, position: Position) -> Option<Position> {
    position.checked_sub(parts(stored)?.0)
}

/// `None` if `stored` does not fit the model.
pub(crate) fn expand(stored: &str, model: &str) -> Option<String> {
    let (_, mut changes) = parts(stored)?;
    let mut payload = String::with_capacity(model.len() + changes.len());
    let mut of_model = numbers(model);
    while !changes.is_empty() {
        let (counts, rest) = split_while(changes, |character| character.is_ascii_lowercase());
        let unchanged = counts.bytes().map(|letter| usize::from(letter - b'a') + 1).sum();
        payload.extend(of_model.by_ref().take(unchanged).flat_map(<[&str; 2]>::from));
        let kept = rest.bytes().next().filter(u8::is_ascii_uppercase)? - b'A';
        let (ending, later) = split_while(&rest[1..], is_in_number);
        let (text, old) = of_model.next()?;
        payload.extend([text, old.get(..kept.into())?, ending]);
        changes = later;
    }
    payload.extend(of_model.flat_map(<[&str; 2]>::from));
    Some(payload)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// If this fails, stored levels can no longer be read.
    #[test]
    fn the_stored_form_is_pinned() {
        let model = r#"{"run":7,"days":1,"value":"152.50","position":9995,"time":"T09:15:00Z"}"#;
        let payload = r#"{"run":7,"days":1,"value":"152.37","position":10002,"time":"T09:15:14.5Z"}"#;
        let stored = "@812bE37A10002G14.5";
        assert_eq!(abridge(payload, model, 812).as_deref(), Some(stored));
        assert_eq!(model_of(stored, 1000), Some(188));
        assert_eq!(expand(stored, model).as_deref(), Some(payload));
        assert_eq!(model_of(payload, 1000), None);
    }

    #[test]
    fn whatever_is_abridged_comes_back_exactly() {
        let long = "1234567890".repeat(4);
        let pieces =
            ["", "1", "12.5", "12.", "a", "é", "Z", "@", ":", ".", "-", &long, &format!("{long}1"), &"0,".repeat(60)];
        let texts = Vec::from_iter(pieces.iter().flat_map(|first| pieces.map(|second| format!("{first}{second}"))));
        let mut abridged = 0;
        for (payload, model) in texts.iter().flat_map(|payload| texts.iter().map(move |model| (payload, model))) {
            if let Some(stored) = abridge(payload, model, 1) {
                assert_eq!(expand(&stored, model).as_ref(), Some(payload), "{stored} of {model}");
                abridged += usize::from(payload != model);
            }
        }
        assert!(abridged > 1000, "{abridged}");
    }

    #[test]
    fn what_does_not_fit_its_model_is_not_expanded() {
        for stored in ["@", "@1a", "@1Z1", "@1zA1", "@1é", "@1A1-"] {
            assert_eq!(expand(stored, "[10,20]"), None, "{stored}");
        }
    }
}
