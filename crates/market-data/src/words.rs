//! Text as people write it, reduced to what can be compared.

pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c.is_whitespace() || "()[]（）_/,;:-".contains(c)).filter(|word| !word.is_empty())
}

/// The letters and digits, in lower case.
pub fn key<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    words.into_iter().flat_map(str::chars).filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}
