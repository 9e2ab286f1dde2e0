//! The kinds of decision and their fields, read from the API's schema so that none can be left without a form.

use std::sync::LazyLock;

use record::Decision;
use serde_json::Value;
use utoipa::PartialSchema;

use crate::{
    console::web::{Control, TypedTime},
    problem::{Problem, Result},
};

pub static KINDS: LazyLock<Vec<Kind>> = LazyLock::new(|| {
    let schema = serde_json::to_value(Decision::schema()).unwrap_or_default();
    schema["oneOf"].as_array().into_iter().flatten().map(Kind::from_schema).collect()
});

pub struct Kind {
    pub name: String,
    /// With names of fields in backticks.
    pub description: String,
    pub parameters: Vec<Parameter>,
}

pub struct Parameter {
    pub name: String,
    pub description: Option<String>,
    pub control: Control,
    pub is_required: bool,
}

impl Kind {
    pub fn named(name: &str) -> Result<&'static Self> {
        let found = KINDS.iter().find(|kind| kind.name == name);
        found.ok_or_else(|| Problem::not_found(format!("there is no kind of decision named {name:?}")))
    }

    fn from_schema(schema: &Value) -> Self {
        let place = |name: &str| schema["required"].as_array()?.iter().position(|required| required == name);
        let properties = schema["properties"].as_object().into_iter().flatten().filter(|(name, _)| *name != "kind");
        let mut parameters = Vec::from_iter(properties.map(|(name, property)| Parameter {
            name: name.clone(),
            description: property["description"].as_str().map(|text| text.replace('`', "").replace('_', " ")),
            control: control(property),
            is_required: place(name).is_some(),
        }));
        // What it is about comes first. Only the required fields keep their declared order in a schema.
        parameters.sort_by_key(|Parameter { name, .. }| {
            (name != "index", name != "family", place(name).unwrap_or(usize::MAX))
        });
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        Self {
            name: text(&schema["properties"]["kind"]["enum"][0]),
            description: text(&schema["description"]),
            parameters,
        }
    }
}

fn control(property: &Value) -> Control {
    // An optional field has its type in a list together with null.
    let has_type = |name: &str| property["type"] == name || property["type"][0] == name;
    match property["format"].as_str() {
        Some("date") => Control::Date,
        Some("date-time") => Control::Time,
        _ if has_type("array") => Control::Dates,
        _ if has_type("integer") => Control::Integer,
        _ if has_type("string") => Control::Text,
        _ => Control::Decimal,
    }
}

impl Parameter {
    /// What was typed, as the API would have been sent it.
    pub fn json(&self, typed: &str) -> Result<Value> {
        let refuse = |cause: String| Problem::invalid(format!("{}: {cause}", self.name));
        Ok(match self.control {
            Control::Integer => {
                typed.parse::<u64>().map_err(|_| refuse(format!("{typed:?} is not a whole number")))?.into()
            }
            Control::Time => audit::timestamp(TypedTime::try_from(typed.to_owned()).map_err(refuse)?.0).into(),
            Control::Dates => typed.split([',', ';', ' ']).filter(|date| !date.is_empty()).collect(),
            _ => typed.into(),
        })
    }
}
