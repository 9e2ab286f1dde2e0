//! One labelled control of a form.

use maud::{Markup, html};

#[derive(Clone, PartialEq, Eq)]
pub enum Control {
    Text,
    /// Never shown again, not even after a refusal.
    Secret,
    Decimal,
    Integer,
    Date,
    Dates,
    Time,
    Prose,
    Code,
    File,
    Files,
    Choice(Vec<String>),
    /// Any text, with these offered.
    Suggested(Vec<String>),
}

#[derive(Clone)]
pub struct Field {
    pub name: String,
    label: String,
    pub control: Control,
    pub is_required: bool,
    hint: Option<String>,
    initial: String,
}

impl Control {
    pub fn choice(options: impl IntoIterator<Item: ToString>) -> Self {
        Self::Choice(options.into_iter().map(|option| option.to_string()).collect())
    }
}

impl Field {
    pub fn optional(name: &str, label: &str, control: Control) -> Self {
        let (name, label) = (name.to_owned(), label.to_owned());
        Self { name, label, control, is_required: false, hint: None, initial: String::new() }
    }

    pub fn required(name: &str, label: &str, control: Control) -> Self {
        Self { is_required: true, ..Self::optional(name, label, control) }
    }

    pub fn hint(self, hint: impl ToString) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub fn initially(self, value: impl ToString) -> Self {
        Self { initial: value.to_string(), ..self }
    }

    pub fn takes_files(&self) -> bool {
        matches!(self.control, Control::File | Control::Files)
    }

    /// `blank` names the choice of nothing.
    pub fn render(&self, typed: Option<&str>, blank: &str) -> Markup {
        html! {
            label.field.wide[matches!(self.control, Control::Prose | Control::Code)].required[self.is_required] {
                span { (self.label) }
                (self.control(typed.unwrap_or(&self.initial), blank))
                @if let Some(hint) = &self.hint { small { (hint) } }
            }
        }
    }

    fn control(&self, value: &str, blank: &str) -> Markup {
        let (name, required) = (&self.name, self.is_required);
        let input = |kind: &str, mode: Option<&str>, example: Option<&str>| {
            html! {
                input type=(kind) name=(name) value=(value) required[required] inputmode=[mode] placeholder=[example];
            }
        };
        match &self.control {
            Control::Text => input("text", None, None),
            Control::Decimal => input("text", Some("decimal"), None),
            Control::Integer => input("text", Some("numeric"), None),
            Control::Date => input("date", None, None),
            Control::Dates => input("text", None, Some("YYYY-MM-DD, YYYY-MM-DD")),
            Control::Time => input("text", None, Some("YYYY-MM-DD hh:mm:ss")),
            Control::Secret => html! {
                input type="password" name=(name) required[required] autocomplete="current-password" autofocus;
            },
            Control::Prose => html! { textarea name=(name) rows="3" required[required] { (value) } },
            Control::Code => {
                html! { textarea.code name=(name) rows="7" spellcheck="false" required[required] { (value) } }
            }
            Control::File | Control::Files => html! {
                input type="file" name=(name) required[required] multiple[self.control == Control::Files];
            },
            Control::Choice(options) => html! {
                select name=(name) required[required] {
                    @if self.initial.is_empty() { option value="" { @if !required { (blank) } } }
                    @for option in options {
                        option value=(option) selected[option == value] { (option.replace('_', " ")) }
                    }
                }
            },
            Control::Suggested(options) => html! {
                input type="text" name=(name) value=(value) required[required] list={ (name) "-options" };
                datalist id={ (name) "-options" } { @for option in options { option value=(option) {} } }
            },
        }
    }
}
