//! End-to-end tests: the real binary, real HTTP, real Postgres and a real browser. All prices are generated.

#![allow(clippy::unwrap_used)]

mod support;

mod access;
mod alerts;
mod alterations;
mod awkward_days;
mod backup_feeds;
mod baskets;
mod clocks;
mod command_line;
mod compatibility;
mod console;
mod corrections;
mod decisions;
mod deliveries;
mod desk;
mod downloads;
mod downtime;
mod early_inputs;
mod explanations;
mod faults;
mod feed_tokens;
mod feeds;
mod fixture;
mod forgeries;
mod history;
mod holds;
mod http;
mod ingestion;
mod jobs;
mod layouts;
mod limits;
mod listeners;
mod live;
mod methods;
mod mistakes;
mod operations;
mod outages;
mod packs;
mod people;
mod postgres;
mod publicity;
mod receipts;
mod registers;
mod restatements;
mod reversals;
mod shelves;
mod stamps;
mod standings;
mod tampering;
mod unreadable;
mod upgrade;
mod watching;
mod withholding;
