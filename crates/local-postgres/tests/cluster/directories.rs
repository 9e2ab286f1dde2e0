use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use indexledger_local_postgres::Cluster;

use crate::support::{output, query, scratch};

#[test]
fn a_cluster_can_be_moved_to_awkward_paths() {
    let directory = scratch();
    let mut place = directory.path().join("with spaces & 100% é+$HOME");
    query(&Cluster::start(&place).unwrap(), "CREATE TABLE levels AS SELECT 100");

    for name in ["with,comma".to_owned(), "long".repeat(50)] {
        let next = directory.path().join(name);
        fs::rename(&place, &next).unwrap();
        place = next;
        assert_eq!(query(&Cluster::start(&place).unwrap(), "TABLE levels"), "100");
    }
    assert_eq!(directory.path().metadata().unwrap().permissions().mode() & 0o777, 0o700);
}

#[test]
fn a_copy_that_lost_its_owner_and_modes_runs_beside_the_original() {
    let directory = scratch();
    let [original, copy] = ["original", "copy"].map(|name| directory.path().join(name));
    query(&Cluster::start(&original).unwrap(), "CREATE TABLE levels AS SELECT 100");
    output(Command::new("cp").arg("-R").args([&original, &copy]));
    output(Command::new("chmod").args(["-R", "a+rX"]).arg(&copy));

    let clusters = [&original, &copy].map(|place| Cluster::start(place).unwrap());
    query(&clusters[0], "DELETE FROM levels");
    assert_eq!(query(&clusters[1], "TABLE levels"), "100");
    assert_eq!(copy.join("postgres").metadata().unwrap().permissions().mode() & 0o777, 0o700);
}

#[test]
fn a_cluster_of_another_major_version_is_refused_by_name() {
    let directory = scratch();
    let data = directory.path().join("postgres/data");
    fs::create_dir_all(&data).unwrap();
    fs::write(data.join("PG_VERSION"), "99\n").unwrap();
    let message = Cluster::start(directory.path()).unwrap_err().to_string();
    assert!(message.contains("99 (the version that created this data directory)"), "{message}");
}
