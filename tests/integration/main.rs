//! Every test that needs a server. They share one private Postgres and one RabbitMQ, which the
//! first of them starts, and each has a database of its own.

#![cfg(test)]

mod address_files;
mod addresses;
mod alerts;
mod backtests;
mod breaches;
mod web;

mod feed;
mod forwarding;

mod erasure;
mod exports;
mod master_key;
mod past;
mod proofs;
mod verification;

mod captcha;
mod captcha_outages;
mod captcha_passes;
mod captcha_providers;
mod command_line;
mod dev;
mod devices;
mod factors;
mod flow_kinds;
mod flow_walks;
mod flows;
mod forward_auth;
mod history;
mod input;
mod journey;
mod keys;
mod kit;
mod lockout;
mod mail;
mod outages;
mod passkeys;
mod projections;
mod recovery;
mod reference;
mod risk;
mod sessions;
mod settings;
mod single_use;
mod stats;
mod storage;
mod strangers;
mod traffic;
mod written_flows;
