use super::*;

const HOSTILE: &str = "<script>alert(\"&\")</script>\u{1b}[2J";

fn failed() -> Report {
    let judgement = |promise: &str, checks, broken, waived| Judgement {
        promise: promise.into(),
        title: "Title".into(),
        checks,
        broken,
        waived,
    };
    let arrow =
        |at_ms, from: &str, to: &str| Arrow { at_ms, from: from.into(), to: to.into(), message: HOSTILE.into() };
    let arrows = vec![arrow(-2.0, GNB, HOSTILE), arrow(30.0, "amf-1", SMF), arrow(31.0, "amf-1", GNB)];
    Report {
        scenario: HOSTILE.into(),
        description: HOSTILE.into(),
        store: HOSTILE.into(),
        violations: vec![Violation { promise: Some("P2".into()), ue: None, what: HOSTILE.into() }],
        promises: vec![
            judgement("P1", 5, 0, false),
            judgement("P2", 5, 1, false),
            judgement("P7", 5, 0, true),
            judgement("P8", 0, 0, false),
        ],
        faults: vec![Mark { on: HOSTILE.into(), what: HOSTILE.into(), at_s: 0.0, until_s: None }],
        details: Details {
            recoveries_ms: vec![0.0, 31.0],
            ladder: Some(Ladder { ue: HOSTILE.into(), victims: vec![HOSTILE.into()], arrows }),
            ..Details::default()
        },
        ..Report::default()
    }
}

#[test]
fn text_from_outside_stays_text() {
    let report = failed();
    for page in [html::render(&report), junit::render(&report)] {
        assert!(page.contains("&lt;script&gt;alert(&quot;&amp;&quot;)"));
        assert!(!page.contains("<script") && !page.contains('\u{1b}') && !page.contains("NaN"));
    }
    assert!(!report.to_string().contains('\u{1b}'));
}

#[test]
fn a_promise_that_was_waived_or_not_tested_is_not_called_kept() {
    let report = failed();
    let words: Vec<_> = report.promises.iter().map(|it| it.outcome().word()).collect();
    assert_eq!(words, ["kept", "BROKEN", "waived", "untested"]);
    assert!(junit::render(&report).contains(r#"tests="5" failures="1" errors="0" skipped="2""#));
    assert!(report.to_string().contains("FAILED"));
}

#[test]
fn the_ladder_goes_from_the_victim_to_its_successor() {
    assert_eq!(failed().details.ladder.unwrap().lanes(), [GNB, HOSTILE, "amf-1", SMF]);
}

#[test]
fn percentiles_are_by_nearest_rank() {
    let values: Vec<_> = (1..=200).map(|n| f64::from(n) - 0.5).collect();
    assert_eq!(Percentiles::of(&values), Percentiles { p50: 100, p99: 198, max: 200 });
    assert_eq!(Percentiles::of(&[7.0]), Percentiles { p50: 7, p99: 7, max: 7 });
    assert_eq!(Percentiles::of(&[]), Percentiles::default());
}
