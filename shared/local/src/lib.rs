//! A private Postgres and RabbitMQ under one folder, for `gatebook dev` and the tests.
//!
//! Both listen only on loopback, on ports and with passwords of their own, so they run beside any
//! others on the machine.

mod folder;
mod postgres;
mod process;
mod programs;
mod rabbitmq;

pub use crate::{folder::Folder, postgres::Postgres, process::Service, rabbitmq::RabbitMq};
