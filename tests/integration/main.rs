//! Every test that needs a server. They share one private Postgres and one RabbitMQ, which the
//! first of them starts, and each has a database of its own.

#![cfg(test)]

mod account;
mod admin;
mod audit;
mod faults;
mod feed;
mod kit;
mod operations;
mod sign_in;
