//! Argon2id on a bounded pool of threads, so that hashing never holds up an HTTP worker.

mod kernel;
mod pool;

pub use self::{
    kernel::Kernel,
    pool::{HashPool, HashSlot},
};

#[derive(Debug, thiserror::Error)]
pub enum HashError {
    #[error("too many passwords are waiting to be hashed")]
    Overloaded,
    #[error("the password hash could not be computed")]
    Failed,
    #[error("the two Argon2 kernels disagree on this machine: set `server.hash_kernel: argon2`")]
    KernelsDisagree,
    #[error("a hashing thread could not be started")]
    NoThread(#[from] std::io::Error),
}
