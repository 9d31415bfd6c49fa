//! Running, upgrading and restoring the service.

mod command_line;
mod dev;
mod input;
mod master_key;
mod monitoring;
mod outages;
mod postgres;
mod reference;
mod restore;
mod schemathesis;
mod slow_clients;
mod storage;
mod stored_data;
mod upgrade;
