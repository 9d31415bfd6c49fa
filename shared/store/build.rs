fn main() {
    // The migrations are embedded, and a new file alone would not cause a rebuild.
    println!("cargo:rerun-if-changed=../../migrations");
}
