use std::{fs, thread};

use indexledger_local_postgres::{Cluster, Error};

use crate::support::{eventually, output, query, scratch, server_pid};

#[test]
fn a_new_cluster_is_durable_and_private() {
    let directory = scratch();
    let cluster = Cluster::start(directory.path()).unwrap();
    for (expression, expected) in [
        ("current_database()", "indexledger"),
        ("current_setting('fsync')", "on"),
        ("current_setting('data_checksums')", "on"),
        ("current_setting('listen_addresses')", ""),
        ("current_setting('server_encoding')", "UTF8"),
        ("datcollate FROM pg_database WHERE datname = current_database()", "C"),
    ] {
        assert_eq!(query(&cluster, &format!("SELECT {expression}")), expected, "{expression}");
    }

    output(cluster.tool("createdb").arg("a b/c"));
    let name = output(cluster.tool("psql").args(["-XAtc", "SELECT current_database()", &cluster.url_for("a b/c")]));
    assert_eq!(name, "a b/c");
}

#[test]
fn simultaneous_starts_share_one_server_and_the_last_out_stops_it() {
    let directory = scratch();
    let [first, second, last] = thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| Cluster::start(directory.path()).unwrap())).map(|start| start.join().unwrap())
    });
    let pid = server_pid(directory.path());
    drop((first, second));
    assert_eq!(query(&last, "SELECT 1"), "1");
    assert_eq!(server_pid(directory.path()), pid);
    drop(last);
    assert_eq!(server_pid(directory.path()), None);
}

#[test]
fn a_crash_keeps_what_was_committed() {
    let directory = scratch();
    let cluster = Cluster::start(directory.path()).unwrap();
    query(&cluster, "CREATE TABLE kept AS SELECT 1; CREATE UNLOGGED TABLE lost AS SELECT 1");
    cluster.crash_and_restart().unwrap();
    // Only crash recovery empties an unlogged table.
    assert_eq!(query(&cluster, "SELECT (SELECT count(*) FROM kept), (SELECT count(*) FROM lost)"), "1|0");
}

#[test]
fn a_replica_follows_its_primary_through_crashes() {
    let directory = scratch();
    let primary_dir = directory.path().join(r"o'clock \ primary");
    let primary = Cluster::start(&primary_dir).unwrap();
    query(&primary, "CREATE TABLE levels (level int)");
    let replica = primary.start_replica(&directory.path().join("replica")).unwrap();
    assert_eq!(query(&replica, "SELECT pg_is_in_recovery()"), "t");

    primary.crash_and_restart().unwrap();
    replica.crash_and_restart().unwrap();
    query(&primary, "INSERT INTO levels VALUES (100)");
    eventually("the replica has the row", || query(&replica, "TABLE levels") == "100");

    assert!(matches!(primary.start_replica(&primary_dir), Err(Error::NotReplica(_))));
}

#[test]
fn a_failed_start_reports_what_postgres_said() {
    let directory = scratch();
    drop(Cluster::start(directory.path()).unwrap());
    fs::write(directory.path().join("postgres/data/postgresql.auto.conf"), "shared_buffers = plenty").unwrap();
    let message = Cluster::start(directory.path()).unwrap_err().to_string();
    assert!(message.contains("plenty"), "{message}");
}
