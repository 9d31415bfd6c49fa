//! Argon2id on a bounded pool of threads, so that hashing never holds up an HTTP worker.

pub mod foreign;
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

/// Whether it is among some 100,000 common passwords, as it is or in lower case.
pub fn is_common(password: &gatebook_domain::account::password::Password) -> bool {
    let lower = zeroize::Zeroizing::new(password.expose().to_lowercase());
    [password.expose(), &lower].into_iter().any(passwords::analyzer::is_common_password)
}
