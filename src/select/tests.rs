use super::examples::snapshot;
use super::{Filter, Selected, Selection};
use crate::error::Failure;
use crate::repo::SnapshotList;
use crate::repo::catalog::UnreadableSnapshot;

/// `aa1` and `aa2` of the laptop, `bb` of a server with two tags, and `cc` dated in the future.
fn list() -> SnapshotList {
    let mut server = snapshot("bb", "2020-01-03T00:00");
    server.record.host = "server".into();
    server.record.tags = vec!["x".into(), "y".into()];
    let readable = vec![
        snapshot("aa1", "2020-01-01T00:00"),
        snapshot("aa2", "2020-01-02T00:00"),
        server,
        snapshot("cc", "9000-01-01T00:00"),
    ];
    SnapshotList {
        readable,
        unreadable: Vec::new(),
        missing: Default::default(),
        file_bytes: 0,
        location: "here".into(),
    }
}

fn chosen(id: &str, filter: &Filter, list: &SnapshotList) -> Result<String, Failure> {
    let selection = Selection { id: id.into(), filter: filter.clone() };
    let snapshot = selection.choose(list).map_err(|error| error.downcast::<Failure>().unwrap())?;
    Ok(format!("{:.3}", snapshot.id))
}

fn of_laptop() -> Filter {
    Filter { hosts: vec!["laptop".into()], ..Filter::default() }
}

#[test]
fn latest_counts_back_among_those_that_fit_and_are_not_in_the_future() {
    assert_eq!(chosen("latest", &Filter::default(), &list()).unwrap(), "bb0");
    assert_eq!(chosen("LATEST~1", &of_laptop(), &list()).unwrap(), "aa1");
    assert!(matches!(chosen("latest~2", &of_laptop(), &list()), Err(Failure::NotFound { .. })));
    assert!(matches!(chosen("latest-1", &of_laptop(), &list()), Err(Failure::Usage(_))));
}

#[test]
fn a_prefix_must_fit_exactly_one() {
    assert_eq!(chosen("C", &Filter::default(), &list()).unwrap(), "cc0");
    for id in ["aa", "d", ""] {
        assert!(
            matches!(chosen(id, &Filter::default(), &list()), Err(Failure::NotFound { object, .. }) if object == id)
        );
    }
}

#[test]
fn no_other_snapshot_passes_for_an_unreadable_one() {
    let id = snapshot("b1", "2020-01-09T00:00").id;
    let list = SnapshotList {
        unreadable: vec![UnreadableSnapshot { id, reason: "torn".into(), fault: crate::repo::catalog::Fault::Damaged }],
        ..list()
    };
    for wanted in ["latest", "b1"] {
        let failure = chosen(wanted, &Filter::default(), &list);
        assert!(matches!(failure, Err(Failure::Damaged { object, .. }) if object == format!("snapshots/{id}")));
    }
    assert!(chosen("b", &Filter::default(), &list).is_err());
    assert_eq!(chosen("bb", &Filter::default(), &list).unwrap(), "bb0");
}

#[test]
fn repeated_tags_mean_any_and_joined_ones_all() {
    let fitting = |tags: &[&str]| {
        Filter { tags: tags.iter().map(ToString::to_string).collect(), ..Filter::default() }.choose(&list()).len()
    };
    assert_eq!([fitting(&[]), fitting(&["x", "z"]), fitting(&["x,y"]), fitting(&["x,z"])], [4, 1, 1, 0]);
}

#[test]
fn several_come_oldest_first_and_once_and_must_fit_the_filter() {
    let selected = |ids: &[&str], filter| Selected { ids: ids.iter().map(ToString::to_string).collect(), filter };
    let chosen = selected(&["latest", "aa1", "aa2"], of_laptop()).choose(&list()).unwrap();
    assert_eq!(chosen.iter().map(|snapshot| snapshot.id.short()).collect::<Vec<_>>(), ["aa100000", "aa200000"]);
    assert!(selected(&["aa1", "bb"], of_laptop()).choose(&list()).is_err());
    assert!(selected(&[], Filter { hosts: vec!["typo".into()], ..Filter::default() }).choose(&list()).is_err());
}
