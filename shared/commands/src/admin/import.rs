//! Importing users. It never changes an account that is there, so it can be run again.

use std::collections::HashMap;

use gatebook_domain::{
    Identifier, UserId, account::import::ImportedUser, tenant::permissions::ManageUsers,
};
use gatebook_store::{NameState, SeenNames};
use uuid::Uuid;

use crate::{Call, Failure, Permitted};

/// A name that someone registers meanwhile makes a batch start again.
const TRIES: usize = 20;

/// What became of a user, or in a dry run would have.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ImportOutcome {
    Imported,
    AlreadyThere,
    /// The account is there, and did not come by an import. Anyone may have registered it.
    RegisteredHere,
    /// The user on this line has one of their names.
    Repeats(i64),
    /// One of their two names is another user's.
    NameTaken,
}

pub struct Import {
    call: Call,
    seen_names: SeenNames,
    is_dry_run: bool,
}

pub async fn start(call: &Permitted<ManageUsers>, is_dry_run: bool) -> Result<Import, Failure> {
    Ok(Import { seen_names: call.log().seen_names().await?, call: Call::clone(call), is_dry_run })
}

impl Import {
    /// Users with their lines, in one commit.
    pub async fn add(
        &mut self,
        users: &[(i64, ImportedUser)],
    ) -> Result<Vec<ImportOutcome>, Failure> {
        let names: Vec<_> = users.iter().flat_map(|(_, user)| user.names.iter()).collect();
        for _ in 0..TRIES {
            let mut met = HashMap::new();
            let mut states = self.seen_names.look_up(&names).await?.into_iter();
            let outcomes: Vec<_> = users
                .iter()
                .map(|(line, user)| decide(*line, user, &mut states, &mut met))
                .collect();
            let new = users
                .iter()
                .zip(&outcomes)
                .filter(|(_, outcome)| **outcome == ImportOutcome::Imported);
            match self.commit(new.map(|((_, user), _)| user).collect()).await {
                Err(Failure::Conflict) => continue,
                committed => committed?,
            }
            self.seen_names.add(met.into_iter()).await?;
            return Ok(outcomes);
        }
        Err(Failure::Overloaded)
    }

    async fn commit(&self, users: Vec<&ImportedUser>) -> Result<(), Failure> {
        if self.is_dry_run || users.is_empty() {
            return Ok(());
        }
        let mut change = self.call.change().await?;
        for user in users {
            let mut account = change.new_account(UserId(Uuid::new_v4()))?;
            user.facts().try_for_each(|fact| change.record(&mut account, fact))?;
        }
        Ok(change.commit().await?)
    }
}

/// `met` has the names of this batch's earlier users.
fn decide<'a>(
    line: i64,
    user: &'a ImportedUser,
    states: &mut impl Iterator<Item = NameState>,
    met: &mut HashMap<&'a Identifier, i64>,
) -> ImportOutcome {
    let names: Vec<_> = user.names.iter().zip(states).collect();
    if let Some(earlier) =
        names.iter().find_map(|(name, state)| state.line.or(met.get(name).copied()))
    {
        return ImportOutcome::Repeats(earlier);
    }
    let owner = names.first().and_then(|(_, state)| state.owner);
    if names.iter().any(|(_, state)| state.owner != owner) {
        return ImportOutcome::NameTaken;
    }
    let was_imported = names.iter().any(|(_, state)| state.was_imported);
    met.extend(names.into_iter().map(|(name, _)| (name, line)));
    match owner {
        None => ImportOutcome::Imported,
        Some(_) if was_imported => ImportOutcome::AlreadyThere,
        Some(_) => ImportOutcome::RegisteredHere,
    }
}
