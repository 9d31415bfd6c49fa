//! The checkpoint comes last, so each proof names its tree, and that is compared with it at the end.

use gatebook_merkle::{Hash, Head};

use crate::{Flaw, line::Proof};

/// The tree that proofs have named, and the position of the first line that did.
#[derive(Default)]
pub(crate) struct CitedTree(Option<(Head, u64)>);

impl CitedTree {
    /// A proof may name another tree only with a proof that it `extends` the one so far.
    pub(crate) fn require_included(
        &mut self,
        (position, leaf): (u64, Hash),
        proof: &Proof,
        extends: Option<&[Hash]>,
        at: u64,
    ) -> Result<(), String> {
        let head = Head { size: proof.size, root: proof.root };
        if !head.includes(position, leaf, &proof.hashes) {
            return Err("a proof does not lead from its leaf to the root".to_owned());
        }
        match (self.0, extends) {
            (Some((cited, _)), None) if cited == head => {}
            (None, None) => self.0 = Some((head, at)),
            (Some((cited, _)), Some(proof)) if head.extends(&cited, proof) => {
                self.0 = Some((head, at))
            }
            _ => return Err("a proof is about another tree than those before it".to_owned()),
        }
        Ok(())
    }

    pub(crate) fn require_signed(&self, signed: Head) -> Result<(), Flaw> {
        match self.0.filter(|(cited, _)| *cited != signed) {
            Some((_, at)) => Err(Flaw {
                position: Some(at),
                line: None,
                why: "the proof is not about the tree that was signed".to_owned(),
            }),
            None => Ok(()),
        }
    }
}
