use ct_merkle::mem_backed_tree::MemoryBackedTree;
use data_encoding::HEXLOWER;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::*;

/// The Certificate Transparency test tree: each leaf, and the root once it has been added.
const PUBLISHED: [(&str, &str); 8] = [
    ("", "6e340b9cffb37a989ca544e6bb780a2c78901d3fb33738768511a30617afa01d"),
    ("00", "fac54203e7cc696cf0dfcb42c92a1d9dbaf70ad9e621f4bd8d98662f00e3c125"),
    ("10", "aeb6bcfe274b70a14fb067a5e5578264db0fa9b51af5e0ba159158f329e06e77"),
    ("2021", "d37ee418976dd95753c1c73862b9398fa2a2cf9b4ff0fdfe8b30cd95209614b7"),
    ("3031", "4e3bbb1f7b478dcfe71fb631631519a3bca12c9aefca1612bfce4c13a86264d4"),
    ("40414243", "76e67dadbcdf1e10e1b74ddc608abd2f98dfb16fbce75277b5232a127f2087ef"),
    ("5051525354555657", "ddb89be403809e325750d3d263cd78929c2942b7942a34b77e122c9594a74c8c"),
    (
        "606162636465666768696a6b6c6d6e6f",
        "5dc9da79a70659a9ad559cb701ded9a2ab9d823aad2f4960cfe370eff4604328",
    ),
];

#[test]
fn roots_and_proofs_match_the_published_vectors() {
    let (mut tiles, mut frontier) = (Tiles::default(), Frontier::default());
    let empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    assert_eq!(HEXLOWER.encode(&frontier.head().root.0), empty);
    for (position, (leaf, root)) in (0..).zip(PUBLISHED) {
        let hash = leaf_hash(&HEXLOWER.decode(leaf.as_bytes()).unwrap());
        tiles.push(position, hash).unwrap();
        frontier.push(hash);
        assert_eq!(HEXLOWER.encode(&frontier.head().root.0), root);
        assert_eq!(tiles.head(position + 1).unwrap(), frontier.head());
    }
    let starts = |proof: Vec<Hash>| -> Vec<_> {
        proof.iter().map(|it| HEXLOWER.encode(&it.0[..4])).collect()
    };
    assert_eq!(starts(tiles.inclusion(0, 8).unwrap()), ["96a296d2", "5f083f0a", "6b47aaf2"]);
    assert_eq!(starts(tiles.consistency(6, 8).unwrap()), ["0ebc5d34", "ca854ea1", "d37ee418"]);
}

/// As the store loads them: only the tiles above two leaves.
fn loaded(all: &Tiles, position: u64, size: u64) -> Tiles {
    let ids = TileId::above(position, size).chain(TileId::above(size.saturating_sub(1), size));
    Tiles(ids.filter_map(|id| Some((id, all.0.get(&id)?.clone()))).collect())
}

#[test]
fn a_tree_grown_in_random_steps_matches_an_independent_crate() {
    let mut random = StdRng::seed_from_u64(6962);
    let mut sizes: Vec<u64> =
        (0..150).map(|turn| random.random_range(1..[600, 67_000][turn % 2])).collect();
    sizes.extend([1, 255, 256, 257, 512, 65_535, 65_536, 65_537, 65_792]);
    sizes.sort_unstable();
    let mut theirs = MemoryBackedTree::<sha2::Sha256, [u8; 8]>::new();
    let (mut all, mut frontier) = (Tiles::default(), Frontier::default());
    let bytes = |proof: &[Hash]| proof.iter().flat_map(|hash| hash.0).collect::<Vec<_>>();
    for size in sizes {
        let mut edge = loaded(&all, 0, frontier.size());
        edge.keep_edge(frontier.size());
        for position in frontier.size()..size {
            theirs.push(position.to_be_bytes());
            frontier.push(leaf_hash(&position.to_be_bytes()));
            edge.push(position, leaf_hash(&position.to_be_bytes())).unwrap();
        }
        let head = edge.head(size).unwrap();
        all.0.extend(edge.0);
        assert_eq!((head, &head.root.0[..]), (frontier.head(), &theirs.root().as_bytes()[..]));

        let position = random.random_range(0..size);
        let tiles = loaded(&all, position, size);
        let (inclusion, leaf) =
            (tiles.inclusion(position, size).unwrap(), tiles.leaf(position).unwrap());
        assert_eq!(bytes(&inclusion), theirs.prove_inclusion(position as usize).as_bytes());
        assert!(head.includes(position, leaf, &inclusion));
        assert!(!head.includes(position, leaf_hash(b"other"), &inclusion));

        let (earlier, consistency) =
            (tiles.head(position + 1).unwrap(), tiles.consistency(position + 1, size).unwrap());
        assert_eq!(
            bytes(&consistency),
            theirs.prove_consistency((size - position - 1) as usize).as_bytes()
        );
        assert!(head.extends(&earlier, &consistency));
        assert!(!head.extends(&Head { root: leaf_hash(b"other"), ..earlier }, &consistency));
    }
}

#[test]
fn a_proof_about_an_absurd_tree_is_refused() {
    let head = Head { size: u64::MAX, root: leaf_hash(b"") };
    assert!(!head.includes(u64::MAX - 1, head.root, &[head.root; 64]));
    assert!(!head.extends(&Head { size: 3, ..head }, &[head.root; 64]));
}

#[test]
fn the_published_signed_note_opens() {
    let key: VerifierKey =
        "example.com/foo+530d903a+AekyeRrm56hApGFkyQR4ZCbV54Id2LKaANYcrnKv3U2k".parse().unwrap();
    let signature = "Uw2QOkn8srV1yJGh2VYRlL1Tnagv1YEq6TfXppzi2ONncAlTgK7Ztg1ERYNZXsYjOBH3mFXmRKuwHjG1Yu72IneyaQM=";
    let note = format!("This is an example message.\n\n\u{2014} example.com/foo {signature}\n");
    assert_eq!(key.signed_text(&note).unwrap(), b"This is an example message.\n");
    assert_eq!(key.open(&note), Err(BadCheckpoint::Malformed));
}

#[test]
fn a_checkpoint_opens_only_untouched_and_under_its_own_key() {
    let (key, other) = (SigningKey::new("log", &[1; 32]), SigningKey::new("log", &[2; 32]));
    let signed = key.sign("log", Head { size: 7, root: leaf_hash(b"") }).unwrap();
    assert_eq!(key.verifier().open(&signed.note).unwrap(), signed);
    assert_eq!(other.verifier().open(&signed.note), Err(BadCheckpoint::Unsigned));
    assert_eq!(
        key.verifier().open(&signed.note.replace("\n7\n", "\n8\n")),
        Err(BadCheckpoint::Unsigned)
    );
}
